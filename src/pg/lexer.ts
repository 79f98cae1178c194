// A regular expression that repeats a group, as in `(a|b)*`, overflows its stack on some megabytes of text. So the
// patterns here repeat single characters only, and loops do the rest.
type TokenKind = 'space' | 'string' | 'name' | 'word' | 'number' | 'operator' | 'mark' | 'unclosed';

export interface Token {
  /** A comment is `space`, and a `name` is in double quotes. */
  kind: TokenKind;
  text: string;
}

/** To PostgreSQL every character outside ASCII is a letter, even a no-break space. */
const SPACE = /[ \t\n\r\f\v]+/y;
const UNICODE_SPACE = /\s+/y;
const LINE_COMMENT = /--[^\n\r]*/y;
const STRING_OPENING = /[eE]?'/y;
const DOLLAR_QUOTE = /\$(?:[A-Za-z_\u0080-\uffff][\w\u0080-\uffff]*)?\$/y;
const WORD = /[A-Za-z_\u0080-\uffff][\w$\u0080-\uffff]*/y;
const NUMBER = /\d+(?:\.\d*)?(?:[eE][-+]?\d+)?/y;
const OPERATOR_END = /--|\/\*|[^-+*/<>=~!@#%^&|`?]|$/g;

function matchAt(pattern: RegExp, sql: string, at: number): string | undefined {
  pattern.lastIndex = at;
  return pattern.exec(sql)?.[0];
}

/** The index of the quote that closes the one at `start`, or -1. A doubled quote closes nothing. */
export function closingQuote(sql: string, start: number, backslashEscapes = false): number {
  const quote = sql[start];
  for (let at = start + 1; at < sql.length; at++) {
    if (sql[at] === quote && sql[at + 1] !== quote) return at;
    if (sql[at] === quote || (backslashEscapes && sql[at] === '\\')) at++;
  }
  return -1;
}

/**
 * The index of the quote at which a string goes on, or -1 if the string ends. A string goes on at a quote on a later
 * line, if only spaces and `--` comments lie between.
 */
function continuingQuote(sql: string, end: number): number {
  let onLaterLine = false;
  for (let at = end; ;) {
    const gap = matchAt(SPACE, sql, at) ?? matchAt(LINE_COMMENT, sql, at);
    if (gap === undefined) return onLaterLine && sql[at] === "'" ? at : -1;
    onLaterLine ||= /[\n\r]/.test(gap);
    at += gap.length;
  }
}

/** Reads a string in single quotes. The E of its first part holds for all parts. `end` is -1 if it is not closed. */
function readString(sql: string, start: number): { parts: string[]; end: number } {
  const backslashEscapes = sql[start] !== "'";
  const parts: string[] = [];
  let end = -1;
  for (let open = sql.indexOf("'", start); open >= 0; open = continuingQuote(sql, end)) {
    const close = closingQuote(sql, open, backslashEscapes);
    if (close < 0) return { parts, end: -1 };
    parts.push(sql.slice(open + 1, close));
    end = close + 1;
  }
  return { parts, end };
}

/** The text between the quotes of a `string` token, as written. A string that spans lines may have several parts. */
export function stringParts(token: string): string[] {
  const quote = matchAt(DOLLAR_QUOTE, token, 0);
  return quote === undefined ? readString(token, 0).parts : [token.slice(quote.length, -quote.length)];
}

/** The string or quoted name that starts here, if one does. */
function quotedToken(sql: string, at: number): Token | undefined {
  const upTo = (kind: TokenKind, end: number): Token =>
    end > at ? { kind, text: sql.slice(at, end) } : { kind: 'unclosed', text: sql.slice(at) };
  if (sql[at] === '"') return upTo('name', closingQuote(sql, at) + 1);
  if (matchAt(STRING_OPENING, sql, at) !== undefined) return upTo('string', readString(sql, at).end);
  const quote = matchAt(DOLLAR_QUOTE, sql, at);
  if (quote === undefined) return undefined;
  const close = sql.indexOf(quote, at + quote.length);
  return upTo('string', close < 0 ? -1 : close + quote.length);
}

/** Block comments nest, which no regular expression can follow. */
function blockComment(sql: string, start: number): Token {
  const marks = /\/\*|\*\//g;
  marks.lastIndex = start;
  let depth = 0;
  for (let mark = marks.exec(sql); mark !== null; mark = marks.exec(sql)) {
    depth += mark[0] === '/*' ? 1 : -1;
    if (depth === 0) return { kind: 'space', text: sql.slice(start, marks.lastIndex) };
  }
  return { kind: 'unclosed', text: sql.slice(start) };
}

function tokenAt(sql: string, at: number, space: RegExp): Token {
  if (sql.startsWith('/*', at)) return blockComment(sql, at);
  const gap = matchAt(space, sql, at) ?? matchAt(LINE_COMMENT, sql, at);
  if (gap !== undefined) return { kind: 'space', text: gap };
  const quoted = quotedToken(sql, at);
  if (quoted !== undefined) return quoted;
  const word = matchAt(WORD, sql, at);
  if (word !== undefined) return { kind: 'word', text: word };
  const number = matchAt(NUMBER, sql, at);
  if (number !== undefined) return { kind: 'number', text: number };
  OPERATOR_END.lastIndex = at;
  const end = OPERATOR_END.exec(sql)?.index ?? at;
  return end > at ? { kind: 'operator', text: sql.slice(at, end) } : { kind: 'mark', text: sql.charAt(at) };
}

function split(sql: string, space: RegExp): Token[] {
  const tokens: Token[] = [];
  for (let at = 0; at < sql.length;) {
    const token = tokenAt(sql, at, space);
    tokens.push(token);
    at += token.text.length;
  }
  return tokens;
}

/** Splits SQL that a user wrote as PostgreSQL would. The tokens' texts add up to the input. */
export function tokenize(sql: string): Token[] {
  return split(sql, SPACE);
}

/** Turns no-break spaces between tokens into ordinary spaces. Text pasted from a web page may have them. */
export function withAsciiSpaces(sql: string): string {
  if (!/[^\S \t\n\r\f\v]/.test(sql)) return sql;
  return split(sql, UNICODE_SPACE)
    .map(({ kind, text }) => (kind === 'space' ? text.replace(/[^\S \t\n\r\f\v]/g, ' ') : text))
    .join('');
}

/** Removes the spaces around SQL, and the semicolons at its end. */
export function trimStatement(sql: string): string {
  let end = sql.length;
  while (end > 0 && /[\s;]/.test(sql.charAt(end - 1))) end--;
  return sql.slice(0, end).trimStart();
}

/** Says why `sql` would not stay inside a pair of parentheses. Returns undefined if it would stay inside. */
export function breakout(sql: string): string | undefined {
  let depth = 0;
  for (const { kind, text } of tokenize(sql)) {
    if (kind === 'unclosed') return 'a quote or comment is not closed';
    if (kind !== 'mark') continue;
    if (text === ';') return 'it holds a semicolon';
    if (text === '(') depth++;
    if (text === ')' && --depth < 0) break;
  }
  return depth === 0 ? undefined : 'its parentheses do not match';
}

/** Puts SQL in parentheses. The line break ends a trailing `--` comment. */
export function parenthesized(sql: string): string {
  return `(${sql}\n)`;
}
