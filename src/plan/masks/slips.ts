// A slip is a mistyped name in the config, which matches nothing and so hides nothing. Shared configs have many names
// that match nothing, so such a name stops a run only where it is close to something that would then be copied.
import {
  fold,
  includesName,
  isGlob,
  isWild,
  matchPattern,
  parseParts,
  parsePattern,
  partMatches,
  show,
  showPart,
  type NamePart,
} from '../../catalog/names.js';
import type { Relation } from '../../catalog/relations.js';
import { SslrError } from '../../errors.js';
import { distance } from '../../nearest.js';
import type { QualifiedName } from '../../pg/quote.js';
import { familyOf } from '../casts.js';
import type { Plan, PlanColumn } from '../plan.js';
import type { RuleBook } from './rules.js';

/** Splits a name into words, and drops case, accents, full-width forms and characters that do not show. */
const wordsOf = (name: string) =>
  name
    .normalize('NFKD')
    .replace(/[\p{M}\p{Cf}]/gu, '')
    .replace(/([a-z])([A-Z])/g, '$1 $2')
    .toLowerCase()
    .split(/[-_ ]+/);
const plain = (name: string) => wordsOf(name).join('');
const singular = (word: string) => word.replace(/ies$/, 'y').replace(/(?<=s|x|h)es$|(?<=..[^s])s$/, '');

/** Whether one name could be a slip for the other. Names that differ in a number, as logs_2024 does, are not. */
function resembles(typed: string, actual: string): boolean {
  const [a, b] = [plain(typed.slice(0, 130)), plain(actual)];
  if (singular(a) === singular(b)) return true;
  if (a.replace(/\d/g, '') === b.replace(/\d/g, '')) return false;
  const length = Math.max(a.length, b.length);
  const isSwap = Array.from(a).sort().join() === Array.from(b).sort().join();
  return distance(a, b) <= (length >= 10 ? 2 : length >= 4 || isSwap ? 1 : 0);
}

/** A glob with one star is held against each end of the name. */
function isNear(part: NamePart, name: string): boolean {
  const [start = '', end, surplus] = part.quoted ? [part.text] : part.text.split('*');
  if (partMatches(part, name)) return true;
  if (end === undefined || surplus !== undefined) return end === undefined && resembles(start, name);
  const words = wordsOf(name);
  // A short piece is close to too many words, and the star stands for at least one.
  const fits = (piece: string, take: (count: number) => string[]) =>
    piece === '' ||
    (plain(piece).length >= 4 && words.slice(1).some((_, at) => resembles(piece, take(at + 1).join('_'))));
  return fits(start, (count) => words.slice(0, count)) && fits(end, (count) => words.slice(-count));
}

/** Whoever writes public, or no schema, may not know where the table is. Another schema was chosen on purpose. */
function mayMeanSchema(part: NamePart | undefined, schema: string): boolean {
  return part === undefined || partMatches(part, 'public') || isNear(part, schema);
}

/**
 * Whether the rule's name is a part of the column's, as `email` is of `email_address`. The column may have been
 * renamed.
 */
function isWithin({ text }: NamePart, { name, rawType }: PlanColumn): boolean {
  return familyOf(rawType) === 'text' && ` ${wordsOf(name).join(' ')} `.includes(` ${wordsOf(text).join(' ')} `);
}

/** An entry may be a list with commas, as on the command line. Gives its items as well as the entry itself. */
function readings(entry: string): string[] {
  const items = entry.split(',').map((item) => item.trim());
  return [entry, ...items.filter((item) => item !== entry && /^[^."]+(\.[^."]+)?$/.test(item))];
}

/**
 * The refusal of a table that has no rule for a column which one of the unused rules seems to mean. `tables` are the
 * table and its relatives, any of which the rule may name.
 */
export function findRuleSlip(
  plan: Plan,
  tables: readonly QualifiedName[],
  unusedRules: readonly string[],
  rules: RuleBook,
): SslrError | undefined {
  const { source } = plan;
  const masking = unusedRules.filter((each) => rules.masks(each));
  for (const [key, reading] of masking.flatMap((each) => readings(each).map((text) => [each, text] as const))) {
    const [column, table, schema] = parseParts(reading).reverse();
    if (column === undefined) continue;
    // The key may have the schema in the table's place, or something else than a dot after the table.
    const fitsTable = tables.some(
      (each) =>
        mayMeanSchema(schema, each.schema) &&
        (table === undefined || isNear(table, each.name) || (!schema && table.text === each.schema)),
    );
    const fits = (each: PlanColumn) =>
      isNear(column, each.name) ||
      isWithin(column, each) ||
      plain(column.text) === plain(`${source.name}_${each.name}`);
    const meant = fitsTable ? plan.columns.find((each) => fits(each) && !rules.speaksOf(source, each.name)) : undefined;
    if (meant === undefined) continue;
    const name = `${plan.label}.${showPart(meant.name)}`;
    return new SslrError(`The rule for ${key} in "dataRules" matches no column, and ${name} would be copied raw`, {
      remedy: `Correct the rule's name. If it means another column, give ${name} the rule "untouched".`,
    });
  }
  return undefined;
}

/** Those of the names and globs that match no relation. */
export function unmatchedNames(names: readonly string[], relations: readonly Relation[]): string[] {
  return names.filter((text) => matchPattern(parsePattern(text), relations).length === 0);
}

/** The refusal of a table that one of the `unmatched` entries of a setting seems to mean. */
export function findTableSlip(
  setting: string,
  unmatched: readonly string[],
  table: QualifiedName & { columns?: readonly { name: string }[] },
): SslrError | undefined {
  const means = (entry: string) => {
    const { schema, name } = parsePattern(entry);
    const isItsSchema = parseParts(entry).length === 1 && !isWild(name) && partMatches(name, table.schema);
    const isItsColumn =
      partMatches(schema, table.name) && !isWild(name) && includesName(table.columns ?? [], fold(name));
    if (isItsSchema || isItsColumn) return true;
    // An entry such as `archive.*` says nothing of a table's name, so it goes by its schema.
    return name.text === '*' && isGlob({ schema, name })
      ? isNear(schema, table.schema)
      : isNear(name, table.name) && mayMeanSchema(schema, table.schema);
  };
  const text = unmatched.find((entry) => readings(entry).some(means));
  if (text === undefined) return undefined;
  const otherwise = setting === 'exclude' ? 'name that table among those to copy' : 'remove the entry';
  return new SslrError(`${text} in "${setting}" matches no table, and all of ${show(table)} would be copied`, {
    remedy: `Write ${show(table)} there if that is meant. Otherwise ${otherwise}.`,
  });
}
