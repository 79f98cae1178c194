import { fold } from '../catalog/names.js';
import { SslrError } from '../errors.js';
import { breakout, parenthesized, stringParts, tokenize, trimStatement, type Token } from '../pg/lexer.js';

function checkedFilter(where: string): string {
  const filter = trimStatement(where);
  if (/^where\b/i.test(filter))
    throw new SslrError('The filter begins with the word WHERE', {
      remedy: 'Leave that word out, and keep only the condition.',
    });
  const fault = breakout(filter);
  if (fault !== undefined) {
    throw new SslrError(`The filter is not one SQL condition: ${fault}`, {
      remedy: 'Write what would follow WHERE, and nothing else.',
    });
  }
  return filter;
}

/** Joins a table's filters into the one condition that goes into statements. */
export function joinFilters(filters: readonly string[]): string {
  const checked = filters.map(checkedFilter).filter((filter) => filter !== '');
  return (checked.length > 1 ? checked.map(parenthesized) : checked).join(' and ');
}

const words = (text: string) => new Set(text.split(/\s+/));

const STEADY_WORDS = words(`and or not is null true false in between symmetric like ilike escape distinct from any all
  array case when then else end as int integer bigint smallint numeric text boolean uuid date timestamp timestamptz
  collate`);
const STEADY_CALLS = words(`and or not in any all when then else between coalesce nullif greatest least lower upper
  length abs mod left right cast row hashtextextended timezone`);
const STEADY_OPERATORS = words('= <> != < <= > >= + - * / % || ~ ~* !~ !~* -> ->> #> #>> @> <@ && ? & |');
const CLOCK_LITERAL = /now|today|tomorrow|yesterday/i;

/**
 * Whether a row can enter or leave the filter without being written, as with `now()` or another table. A read-only role
 * cannot ask the server that, so anything but the row's own columns and constants counts as varying.
 */
export function mayVary(filter: string, columns: readonly string[]): boolean {
  const tokens = tokenize(filter).filter(({ kind }) => kind !== 'space');
  const isSteady = ({ kind, text }: Token, at: number): boolean => {
    if (kind === 'string') return !CLOCK_LITERAL.test(stringParts(text).join('')) && !text.includes('\\');
    if (kind === 'operator') return STEADY_OPERATORS.has(text);
    if (kind !== 'word' && kind !== 'name') return text !== '.';
    if (tokens[at - 1]?.text.toLowerCase() === 'collate') return true;
    const quoted = kind === 'name';
    const name = fold({ text: quoted ? text.slice(1, -1).replaceAll('""', '"') : text, quoted });
    if (tokens[at + 1]?.text === '(') return STEADY_CALLS.has(name);
    if (!quoted && (name === 'select' || name === 'table' || name === 'user' || name.startsWith('current_')))
      return false;
    return columns.includes(name) || (!quoted && STEADY_WORDS.has(name));
  };
  return !tokens.every(isSteady);
}
