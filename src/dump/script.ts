import { tokenize } from '../pg/lexer.js';

/** One object of a dump, under the heading that pg_dump gives it. */
export interface Entry {
  type: string;
  schema: string;
  tag: string;
  statements: string[];
}

const HEADING = /^-- Name: (.*); Type: ([A-Z ]+); Schema: (.*); Owner: /;

/**
 * Splits the script of pg_dump or pg_dumpall. Lexing it keeps a function's body from passing for a heading or a
 * command of psql, such as `\restrict`. What comes before the first heading is an entry without a type.
 */
export function parseScript(script: string): Entry[] {
  let entry: Entry = { type: '', schema: '', tag: '', statements: [] };
  const entries = [entry];
  let [statement, previous, depth, blocks, inCommand] = ['', '', 0, 0, false];
  for (const { kind, text } of tokenize(script)) {
    if (statement === '') {
      const [, tag = '', type, schema = ''] = (kind === 'space' ? HEADING.exec(text) : null) ?? [];
      if (type !== undefined) entries.push((entry = { type, schema, tag, statements: [] }));
      inCommand = text === '\\' || (inCommand && !text.includes('\n'));
      if (inCommand || kind === 'space') continue;
    }
    if (text === ';' && depth === 0 && blocks === 0) {
      entry.statements.push(statement);
      statement = '';
      continue;
    }
    statement += text;
    if (kind === 'mark') depth += Number(text === '(') - Number(text === ')');
    // The statements of a BEGIN ATOMIC body end in semicolons too. pg_dump writes keywords in capitals.
    if ((text === 'ATOMIC' && previous === 'BEGIN') || (text === 'CASE' && blocks > 0)) blocks++;
    if (text === 'END' && blocks > 0) blocks--;
    if (kind !== 'space') previous = text;
  }
  return entries;
}

/** A statement with its names and strings blanked, so that no user's text can pass for a keyword. */
export function skeleton(sql: string): string {
  return tokenize(sql)
    .flatMap(({ kind, text }) => (kind === 'space' ? [] : kind === 'name' || kind === 'string' ? '_' : text))
    .join(' ');
}
