export type TokenKind = 'space' | 'string' | 'name' | 'word' | 'number' | 'operator' | 'mark' | 'unclosed';

export interface Token {
  /** A comment is `space`, and a `name` is in double quotes. */
  kind: TokenKind;
  text: string;
}

const RULES: readonly (readonly [TokenKind, RegExp])[] = [
  ['space', /\s+|--[^\n\r]*/y],
  ['string', /[eE]'(?:[^'\\]|\\[^]|'')*'(?!')/y],
  ['unclosed', /[eE]'[^]*/y],
  ['string', /'(?:[^']|'')*'(?!')|(\$(?:[A-Za-z_\u0080-\uffff][\w\u0080-\uffff]*)?\$)[^]*?\1/y],
  ['name', /"(?:[^"]|"")*"(?!")/y],
  ['unclosed', /(?:['"]|\$(?:[A-Za-z_\u0080-\uffff][\w\u0080-\uffff]*)?\$)[^]*/y],
  ['word', /[A-Za-z_\u0080-\uffff][\w$\u0080-\uffff]*/y],
  ['number', /\d+(?:\.\d*)?(?:[eE][-+]?\d+)?/y],
  ['operator', /(?:(?!--|\/\*)[-+*/<>=~!@#%^&|`?])+/y],
];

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

function tokenAt(sql: string, at: number): Token {
  if (sql.startsWith('/*', at)) return blockComment(sql, at);
  for (const [kind, rule] of RULES) {
    rule.lastIndex = at;
    const match = rule.exec(sql);
    if (match !== null) return { kind, text: match[0] };
  }
  return { kind: 'mark', text: sql.charAt(at) };
}

/** Splits SQL that a user wrote as PostgreSQL would. The tokens' texts add up to the input. */
export function tokenize(sql: string): Token[] {
  const tokens: Token[] = [];
  for (let at = 0; at < sql.length;) {
    const token = tokenAt(sql, at);
    tokens.push(token);
    at += token.text.length;
  }
  return tokens;
}

/** Why `sql` would not stay inside a pair of parentheses, if it would not. */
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

/** The line break ends a trailing `--` comment. */
export function parenthesized(sql: string): string {
  return `(${sql}\n)`;
}
