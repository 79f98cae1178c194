import { SslrError } from '../../errors.js';
import { tokenize } from '../../pg/lexer.js';

/** One object of a dump, under the heading that pg_dump gives it. */
export interface Entry {
  type: string;
  schema: string;
  tag: string;
  statements: string[];
}

const HEADING = /^-- Name: (.*); Type: ([A-Z ]+); Schema: (.*)$/s;

/** The entry that a comment opens, if it is a heading. */
function readHeading(comment: string): Entry | undefined {
  // The owner is cut off first, or the pattern would look for one again after each "Schema:".
  const owner = comment.lastIndexOf('; Owner: ');
  const [, tag = '', type, schema = ''] = HEADING.exec(comment.slice(0, Math.max(owner, 0))) ?? [];
  return type === undefined ? undefined : { type, schema, tag, statements: [] };
}

/**
 * Splits the script of pg_dump or pg_dumpall. Lexing it keeps a function's body from passing for a heading or a
 * command of psql, such as `\restrict`. What comes before the first heading is an entry without a type.
 */
export function parseScript(script: string): Entry[] {
  let entry: Entry = { type: '', schema: '', tag: '', statements: [] };
  const entries = [entry];
  let [statement, previous, depth, blocks, inCommand] = ['', '', 0, 0, false];
  let doublesBackslashes = false;
  for (const { kind, text } of tokenize(script)) {
    if (statement === '') {
      const opened = kind === 'space' ? readHeading(text) : undefined;
      if (opened !== undefined) entries.push((entry = opened));
      inCommand = text === '\\' || (inCommand && !text.includes('\n'));
      if (inCommand || kind === 'space') continue;
    }
    if (text === ';' && depth === 0 && blocks === 0) {
      entry.statements.push(statement);
      if (statement === 'SET standard_conforming_strings = off') doublesBackslashes = true;
      statement = '';
      continue;
    }
    // Statements are replayed with that setting on, where only an E string reads a doubled backslash as one.
    if (doublesBackslashes && text.startsWith("'") && text.includes('\\')) statement += 'E';
    statement += text;
    if (kind === 'mark') depth += Number(text === '(') - Number(text === ')');
    // The statements of a BEGIN ATOMIC body end in semicolons too. pg_dump writes keywords in capitals.
    if ((text === 'ATOMIC' && previous === 'BEGIN') || (text === 'CASE' && blocks > 0)) blocks++;
    if (text === 'END' && blocks > 0) blocks--;
    if (kind !== 'space') previous = text;
  }
  // All that follows an unclosed statement would be left out without a word. Its text may hold a password.
  if (statement !== '') {
    throw new SslrError('The dump of the source ends in the middle of a statement', {
      remedy: 'Run this again. If it fails again, restore the schema with pg_dump and psql.',
    });
  }
  return entries;
}

/** A statement with its names and strings blanked, so that no user's text can pass for a keyword. */
export function skeleton(sql: string): string {
  return tokenize(sql)
    .flatMap(({ kind, text }) => (kind === 'space' ? [] : kind === 'name' || kind === 'string' ? '_' : text))
    .join(' ');
}
