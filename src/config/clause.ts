import { ConfigError } from '../errors.js';
import { breakout, stringParts, tokenize, trimStatement, withAsciiSpaces, type Token } from '../pg/lexer.js';
import { literal } from '../pg/quote.js';
import { cite } from '../pg/redact.js';

/** The SQL that follows `from table`, in its three parts. Each may be empty. */
export interface Clause {
  joins: string;
  /** The condition, without the word WHERE. */
  where: string;
  /** ORDER BY, LIMIT and the like. */
  tail: string;
}

const JOIN = /^(join|inner|left|right|full|cross|natural|tablesample)$/i;
const TAIL = /^(order|limit|offset|fetch|group|having|window|union|intersect|except)$/i;

export function parseClause(text: string): Clause {
  const sql = withAsciiSpaces(trimStatement(text));
  const tokens = tokenize(sql);
  const first = tokens.find(({ kind }) => kind !== 'space')?.text ?? '';
  const opens = /^where$/i.test(first) || JOIN.test(first) || TAIL.test(first);
  const refusal = (fault: string) =>
    new ConfigError(`${cite(text)} is not a clause: ${fault}`, {
      remedy: 'Write what would follow the name of the table, such as "where id = 1 limit 10". Join tables by commas.',
    });
  const fault = breakout(sql) ?? (opens ? undefined : 'it does not start with where, order by, limit or join');
  if (fault !== undefined) throw refusal(fault);

  const clause = { joins: '', where: '', tail: '' };
  let [part, depth, previous] = ['joins' as keyof Clause, 0, ''];
  let hasWhere = false;
  for (const { kind, text: word } of tokens) {
    if (kind === 'mark') depth += Number(word === '(') - Number(word === ')');
    const isKeyword = kind === 'word' && depth === 0 && previous !== '.';
    if (kind !== 'space') previous = word;
    if (isKeyword && TAIL.test(word)) part = 'tail';
    if (isKeyword && part === 'joins' && /^where$/i.test(word)) [part, hasWhere] = ['where', true];
    else clause[part] += kind === 'space' ? ' ' : word;
  }
  if (hasWhere && clause.where.trim() === '') throw refusal('nothing follows where');
  return { joins: clause.joins.trim(), where: clause.where.trim(), tail: clause.tail.trim() };
}

/** Whether the clause is only a condition, which takes or leaves each row regardless of the others. */
export function isCondition({ joins, tail }: Clause): boolean {
  return joins === '' && tail === '';
}

export function showClause({ joins, where, tail }: Clause): string {
  return [joins, where && `where ${where}`, tail].filter(Boolean).join(' ');
}

const VARIABLE = /\{(?:1|id)\}/g;

/** Puts the value into a string constant. In a longer LIKE pattern, its % and _ are no wildcards. */
function fillString(token: string, value: string, likeEscape: string | undefined): string {
  const parts = stringParts(token);
  const body = parts.join('');
  const isPattern = likeEscape !== undefined && body.replace(VARIABLE, '') !== '';
  const text = isPattern
    ? value.replace(/./gsu, (each) => (['%', '_', likeEscape].includes(each) ? likeEscape + each : each))
    : value;
  if (/^e/i.test(token)) {
    const escaped = text.replace(/['\\]/g, '$&$&');
    const fill = (part: string) =>
      part.replace(/\\.|\{(?:1|id)\}/gs, (found) => (found.startsWith('\\') ? found : escaped));
    return token.charAt(0) + parts.map((part) => `'${fill(part)}'`).join('\n');
  }
  const plain = token.startsWith("'") ? body.replaceAll("''", "'") : body;
  // The space keeps the E of an escaped constant from joining the word before it.
  return literal(plain.replace(VARIABLE, () => text)).replace(/^E/, ' E');
}

/** The escape character of a LIKE pattern, from the two tokens after the pattern. With `escape ''` there is none. */
function likeEscapeOf(next: Token | undefined, operand: Token | undefined): string | undefined {
  if (!/^escape$/i.test(next?.text ?? '')) return '\\';
  return operand?.kind === 'string' ? stringParts(operand.text).join('').at(-1) : undefined;
}

/**
 * pgsync pastes a value into the SQL, so its users write 'v2' with the quotes, or 1,2,3 for a list. Gives the constants
 * of such a value, or undefined if it is anything else.
 */
function constantsIn(value: string): string[] | undefined {
  const constant = String.raw`'(?:[^']|'')*'|-?\d+(?:\.\d+)?`;
  const constants = value.match(new RegExp(constant, 'g')) ?? [];
  const isList = /^\s*\0\s*(,\s*\0\s*)*$/.test(value.replace(new RegExp(constant, 'g'), '\0'));
  return isList ? constants.map((each) => each.replace(/^'(.*)'$/s, '$1').replaceAll("''", "'")) : undefined;
}

/** The SQL for a variable that stands outside any string. `inList` says that it is all of a list, as in `in ({1})`. */
function bareValue(value: string, inList: boolean): string {
  const constants = constantsIn(value) ?? [value];
  if (inList || constants.length === 1) return constants.map(literal).join(', ');
  if (!value.includes("'")) return literal(value);
  throw new ConfigError(`${cite(value)} is a list, and its variable stands for one value`, {
    remedy: 'Write "in ({1})" in the group, or name the group once for each value.',
  });
}

/** Replaces `{1}` and `{id}` by a constant, so that whatever the value holds, it stays a value. */
export function fillVariables(sql: string, value: () => string): string {
  const tokens = tokenize(withAsciiSpaces(sql));
  /** The index of the nearest token that is not a space, before `from` (direction -1) or after it (direction 1). */
  const beside = (from: number, direction: -1 | 1): number => {
    let at = from + direction;
    while (tokens[at]?.kind === 'space') at += direction;
    return at;
  };
  const isArithmetic = (at: number) => /^[-+*/%]$/.test(tokens[at]?.text ?? '');
  let filled = '';
  for (let at = 0; at < tokens.length; at++) {
    const { kind, text } = tokens[at] ?? { kind: 'space', text: '' };
    const nextThree = tokens.slice(at, at + 3).map((token) => token.text);
    if (text === '{' && nextThree[2] === '}') {
      if (nextThree.join('').search(VARIABLE) < 0)
        throw new ConfigError(`${cite(nextThree.join(''))} is not a variable`, { remedy: 'Write {1} or {id}.' });
      // A quoted value takes the type of what it is compared with. In `current_date - {1}` that would make it a date,
      // so a number beside an arithmetic operator stays unquoted.
      const isNumber = /^\d+(\.\d+)?$/.test(value()) && [beside(at, -1), beside(at + 2, 1)].some(isArithmetic);
      const [opening, closing] = [beside(at, -1), beside(at + 2, 1)];
      const around = [beside(opening, -1), opening, closing].map((index) => tokens[index]?.text).join('');
      filled += ` ${isNumber ? value() : bareValue(value(), /^(in\(\)|array\[\])$/i.test(around))} `;
      at += 2;
    } else if (kind === 'space' || text.search(VARIABLE) < 0) filled += text;
    else if (kind === 'string') {
      const next = beside(at, 1);
      const isLike = /^i?like$/i.test(tokens[beside(at, -1)]?.text ?? '');
      filled += fillString(text, value(), isLike ? likeEscapeOf(tokens[next], tokens[beside(next, 1)]) : undefined);
    } else {
      throw new ConfigError(`${cite(text)} has a variable in a name`, { remedy: 'A variable can only be a value.' });
    }
  }
  return filled;
}
