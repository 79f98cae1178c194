// Rules, filters and options go by names, and a rename on the source leaves them behind. So the state remembers what
// was hidden, and whatever may be the same thing under another name stops its table until the config speaks of it.
import { foldedName, show, showPart } from '../../catalog/names.js';
import { SslrError } from '../../errors.js';
import { familyOf } from '../plan/casts.js';
import type { Definition, Plan } from '../plan/plan.js';
import type { Detail, Hidden, State } from '../state/state.js';
import type { RuleBook } from './rules.js';

/** What the state is to remember of a table. Undefined if nothing of it is hidden. */
export function hiddenIn({ source, columns, filter }: Plan): Hidden | undefined {
  const copyOf = (name: string) => columns.find((column) => column.name === name);
  const hidden = source.columns.flatMap(({ name, number }) => {
    const copy = copyOf(name);
    return copy && !copy.mask ? [] : { name, number, masked: copy !== undefined };
  });
  return hidden.length > 0 || filter !== '' ? { oid: source.oid, columns: hidden, filtered: filter !== '' } : undefined;
}

/** Each column that would be copied raw, with the hidden column that it may be. */
type Suspects = [column: string, former: string][];

/** A column keeps its number through any rename. One that is left out may be let in again, under its own name. */
function byNumber({ source }: Plan, hidden: Hidden, isRenamed: boolean): Suspects {
  return hidden.columns.flatMap(({ name, number, masked }): Suspects => {
    const now = source.columns.find((column) => column.number === number)?.name;
    return now !== undefined && (masked || isRenamed || now !== name) ? [[now, name]] : [];
  });
}

/** For a column that was copied to a new one and dropped, and for a state that has no numbers. */
function byName({ columns }: Plan, recorded: Definition, hasNumbers: boolean): Suspects {
  const [before, now] = [recorded.columns.map(({ name }) => name), columns.map(({ name }) => name)];
  return recorded.masks.flatMap(({ name: masked }): Suspects => {
    const [was, is] = [before.indexOf(masked), now.indexOf(masked)];
    const family = familyOf(recorded.columns[was]?.type ?? '');
    const suspects = columns.filter(({ name, type }, at) => {
      const isNew = !before.includes(name);
      if (is < 0) return isNew && (!hasNumbers || familyOf(type) === family);
      // Only a rename puts a column on the other side of an older one.
      return name === masked || (!hasNumbers && (isNew ? at < is : before.indexOf(name) < was !== at < is));
    });
    return suspects.map(({ name }) => [name, masked]);
  });
}

export interface Memory {
  rules: RuleBook;
  /** The table's own state, and those of this database's tables that hid something. */
  own: State | undefined;
  others: readonly State[];
  /** Whether the source has a relation of this label. */
  exists: (label: string) => boolean;
  /** The config asks for the table only by a glob. */
  byGlob: boolean;
}

function hasSameColumns({ definition }: Plan, { definition: recorded }: Detail): boolean {
  const names = ({ columns }: Definition) => JSON.stringify(columns.map(({ name }) => name));
  return names(definition) === names(recorded);
}

/** Throws where the table would bring raw what was once hidden. */
export function refuseUnhidden(plan: Plan, { rules, own, others, exists, byGlob }: Memory): void {
  const { source } = plan;
  const detail = own?.detail ?? undefined;
  const hidden = detail?.hidden?.oid === source.oid ? detail.hidden : undefined;
  const suspects = [
    ...(hidden ? byNumber(plan, hidden, own?.sourceLabel !== plan.label) : []),
    ...(detail ? byName(plan, detail.definition, hidden !== undefined) : []),
  ];
  for (const { sourceLabel, detail: theirs } of others) {
    if (theirs === null || sourceLabel === plan.label) continue;
    const isSame = theirs.hidden?.oid === source.oid;
    const mayBeSame = !detail && !exists(sourceLabel) && hasSameColumns(plan, theirs);
    const ofTheirs = (found: Suspects): Suspects =>
      found.map(([now, former]) => [now, `${foldedName(sourceLabel).name}.${former}`]);
    if (isSame && theirs.hidden) suspects.push(...ofTheirs(byNumber(plan, theirs.hidden, true)));
    else if (mayBeSame) suspects.push(...ofTheirs(theirs.definition.masks.map(({ name }) => [name, name])));
    const wasFiltered = isSame ? theirs.hidden?.filtered : mayBeSame && Boolean(theirs.definition.filter);
    if (wasFiltered && plan.filter === '' && byGlob) {
      throw new SslrError(
        `It seems to be ${sourceLabel} under a new name, and the filter of that table no longer holds`,
        {
          remedy: `Give ${show(source)} the filter, or name it in "tables" to copy every row.`,
        },
      );
    }
  }
  const isRaw = (name: string) =>
    plan.columns.some((column) => column.name === name) && rules.ruleFor(source, name) === undefined;
  const found = [...new Map(suspects.filter(([name]) => isRaw(name)))].map(([name, former]) =>
    name === former ? `${showPart(name)} was masked` : `${showPart(name)} may be the hidden column ${former}`,
  );
  if (found.length === 0) return;
  throw new SslrError(`What was hidden would now be copied raw, as no rule covers it: ${found.join('; ')}`, {
    remedy: 'Give each a rule in "dataRules" ("untouched" lets it through), or leave it out with "omitColumns".',
  });
}
