// A table's state says which columns were masked when it was last synced. That catches what `Renames` cannot know of:
// a rule that was removed, a column or table that was copied and dropped, and a rename before anything was recorded.
import { foldedName, includesName, namesOf } from '../../catalog/names.js';
import { familyOf } from '../../plan/casts.js';
import type { Definition, Plan } from '../../plan/plan.js';
import type { State } from '../../target/state/state.js';

/** A column that is to be copied, and the hidden one that it may be. */
export type Suspect = [column: string, former: string];

/**
 * Guesses which columns were masked under another name. With `isTracked`, renames are known for certain, and need no
 * guess.
 */
export function lookalikeColumns({ columns }: Plan, recorded: Definition, isTracked: boolean): Suspect[] {
  const [before, now] = [namesOf(recorded.columns), namesOf(columns)];
  return recorded.masks.flatMap(({ name: masked }) => {
    const [was, is] = [before.indexOf(masked), now.indexOf(masked)];
    const family = familyOf(recorded.columns[was]?.type ?? '');
    const suspects = columns.filter(({ name, type }, at) => {
      const isNew = !before.includes(name);
      if (is < 0) return isNew && (!isTracked || [family, 'text'].includes(familyOf(type)));
      // Only a rename puts a column on the other side of an older one.
      return name === masked || (!isTracked && (isNew ? at < is : before.indexOf(name) < was !== at < is));
    });
    return suspects.map(({ name }): Suspect => [name, masked]);
  });
}

export interface Lookalike {
  label: string;
  filtered: boolean;
  suspects: Suspect[];
}

/**
 * Finds those of the tables that are `gone` from the source of which this table may be a copy, with some columns more
 * or fewer.
 */
export function lookalikeTables({ definition }: Plan, gone: readonly State[]): Lookalike[] {
  const isWithin = (some: Definition, all: Definition) =>
    some.columns.every(({ name }) => includesName(all.columns, name));
  return gone.flatMap(({ sourceLabel: label, detail }) => {
    if (detail === null) return [];
    const hasAll = isWithin(detail.definition, definition);
    if (!hasAll && !(definition.columns.length > 1 && isWithin(definition, detail.definition))) return [];
    const { masks, filter = '' } = detail.definition;
    const suspects = masks.map(({ name }): Suspect => [name, `${foldedName(label).name}.${name}`]);
    return { label, filtered: hasAll && filter !== '', suspects };
  });
}
