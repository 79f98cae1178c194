// Hides the password of a connection string that was put where a name belongs, and would be echoed as one.
// A password has no longest length: the access token of a cloud database runs to thousands of characters.
import { endOfValue } from './conninfo-syntax.js';

type Span = [start: number, end: number];

const HIDDEN = '***';

/** Finds the password in a URL of any scheme. It runs from the colon after the user to the last @ of the word. */
function* inAnyUrl(text: string): Generator<Span> {
  for (const { 0: word, index } of text.matchAll(/:\/\/\S*/g)) {
    const user = /:\/\/[^:/@]*:/.exec(word);
    if (user === null) continue;
    const [start, end] = [user.index + user[0].length, word.lastIndexOf('@')];
    if (start <= end) yield [index + start, index + end];
  }
}

/**
 * Finds the password in a postgres URL. sslr also takes a URL whose user holds an @, and a misplaced password may hold
 * anything. So the password runs to the last @ before the next URL, unless the URL reads as user@host:port/database up
 * to its first space.
 */
function* inPostgresUrl(text: string): Generator<Span> {
  const heads = [...text.matchAll(/(?<=postgres(?:ql)?):\/\/[^:/]*:/gi)];
  for (const [at, { 0: head, index }] of heads.entries()) {
    const start = index + head.length;
    const rest = text.slice(start, heads[at + 1]?.index);
    const isPort = head.includes('@') && /^\d{1,5}\/[^@\s]*(\s|$)/.test(rest);
    if (!isPort && rest.includes('@')) yield [start, start + rest.lastIndexOf('@')];
  }
}

/** Finds the value after `password=`, in a list of pairs or in the query of a URL. */
function* inParameter(text: string): Generator<Span> {
  const key = /password\s*=\s*/gi;
  while (key.test(text)) {
    const start = key.lastIndex;
    // The log redacts messages that cite a text, in which the password is hidden already.
    if (text.startsWith(`${HIDDEN}"`, start)) continue;
    key.lastIndex = endOfValue(text, start) ?? text.length;
    // A double quote at the end belongs to the message around the connection string.
    const value = text.slice(start, key.lastIndex).replace(/"[.,:;)\]]?$/, '');
    if (value !== '') yield [start, start + value.length];
  }
}

export function redact(text: string): string {
  // All three searches read the text as it was given, since hiding one password could hide the sign of another.
  const spans = [...inAnyUrl(text), ...inPostgresUrl(text), ...inParameter(text)].sort(([a], [b]) => a - b);
  let [safe, done] = ['', 0];
  for (const [start, end] of spans) {
    if (start > done) safe += text.slice(done, start) + HIDDEN;
    done = Math.max(done, end);
  }
  return safe + text.slice(done);
}

/** A user's text, fit to be repeated in a message. */
export function cite(text: string): string {
  const safe = redact(text);
  return JSON.stringify(safe.length > 80 ? `${safe.slice(0, 80)}…` : safe);
}
