import { ConfigError } from '../errors.js';
import { closingQuote } from '../pg/lexer.js';
import { identifier, type QualifiedName } from '../pg/quote.js';
import { cite } from '../pg/redact.js';
import { KEYWORDS } from './keywords.js';

export interface NamePart {
  text: string;
  /** Whether the part was in double quotes. If so, it is matched to the letter, and `*` is no wildcard. */
  quoted: boolean;
}

/** A table's name or a glob, as a user writes it. */
export interface NamePattern {
  schema: NamePart;
  name: NamePart;
}

/**
 * Reads the part that begins at `start`, and finds the dot or the end of the text that follows it. Returns undefined if
 * the part is not valid.
 */
function readPart(text: string, start: number): { part: NamePart; end: number } | undefined {
  const nextDot = (from: number): number => {
    const dot = text.indexOf('.', from);
    return dot < 0 ? text.length : dot;
  };
  const bare = text.slice(start, nextDot(start)).trim();
  if (!bare.startsWith('"')) {
    return bare === '' || bare.includes('"') ? undefined : { part: { text: bare, quoted: false }, end: nextDot(start) };
  }
  const open = text.indexOf('"', start);
  const close = closingQuote(text, open);
  if (close <= open + 1) return undefined;
  const end = nextDot(close);
  if (text.slice(close + 1, end).trim() !== '') return undefined;
  return { part: { text: text.slice(open + 1, close).replaceAll('""', '"'), quoted: true }, end };
}

/** Splits at the dots that are outside double quotes. */
export function parseParts(text: string): NamePart[] {
  const parts: NamePart[] = [];
  for (let start = 0; start <= text.length;) {
    const found = readPart(text, start);
    if (found === undefined || found.part.text.includes('\0')) {
      throw new ConfigError(`${cite(text)} is not a valid name`, {
        remedy: 'Write name or schema.name, with double quotes around a part that holds a dot or a quote.',
      });
    }
    parts.push(found.part);
    start = found.end + 1;
  }
  return parts;
}

export function parsePattern(text: string): NamePattern {
  const [name, schema = { text: 'public', quoted: true }, surplus] = parseParts(text).reverse();
  if (name === undefined || surplus !== undefined) {
    throw new ConfigError(`${cite(text)} has more parts than schema.name`, {
      remedy: 'Put double quotes around a part that holds a dot.',
    });
  }
  return { schema, name };
}

/** PostgreSQL keeps 63 bytes of a name, and cuts between characters. */
export function clip(name: string, bytes = 63): string {
  const characters = Array.from(name.slice(0, bytes));
  while (Buffer.byteLength(characters.join('')) > bytes) characters.pop();
  return characters.join('');
}

/** The name as SQL would read it. In an unquoted name, only ASCII letters are put in lower case. */
export function fold({ text, quoted }: NamePart): string {
  return quoted ? clip(text) : clip(text).replace(/[A-Z]/g, (letter) => letter.toLowerCase());
}

/** Parses and folds the name of a table that need not exist yet, so that there is no exact match to prefer. */
export function foldedName(text: string): QualifiedName {
  const { schema, name } = parsePattern(text);
  return { schema: fold(schema), name: fold(name) };
}

export function isWild({ text, quoted }: NamePart): boolean {
  return !quoted && text.includes('*');
}

export function isGlob({ schema, name }: NamePattern): boolean {
  return isWild(schema) || isWild(name);
}

function matchesGlob(glob: string, text: string): boolean {
  const [first = '', ...rest] = glob.split('*');
  const last = rest.pop() ?? '';
  if (!text.startsWith(first)) return false;
  let at = first.length;
  for (const piece of rest) {
    const found = text.indexOf(piece, at);
    if (found < 0) return false;
    at = found + piece.length;
  }
  return text.length - at >= last.length && text.endsWith(last);
}

export function partMatches(part: NamePart, text: string): boolean {
  if (isWild(part)) return matchesGlob(part.text, text) || matchesGlob(fold(part), text);
  return text === part.text || text === fold(part);
}

/** The items that a part names: all that a glob matches, else the exact name, else the folded one. */
export function matchPart<T>(part: NamePart, items: readonly T[], nameOf: (item: T) => string): T[] {
  if (isWild(part)) return items.filter((item) => partMatches(part, nameOf(item)));
  const exact = items.filter((item) => nameOf(item) === part.text);
  const folded = fold(part);
  return exact.length > 0 ? exact : items.filter((item) => nameOf(item) === folded);
}

export function matchPattern<T extends QualifiedName>(pattern: NamePattern, items: readonly T[]): T[] {
  const inSchema = matchPart(pattern.schema, items, (item) => item.schema);
  return matchPart(pattern.name, inSchema, (item) => item.name);
}

export function showPart(name: string): string {
  return /^[a-z_][a-z0-9_]*$/.test(name) && !KEYWORDS.has(name) ? name : identifier(name);
}

/** `schema.name`, quoted only where SQL needs it. It is the same on every server version, so it can be a stored key. */
export function show({ schema, name }: QualifiedName): string {
  return `${showPart(schema)}.${showPart(name)}`;
}

export function namesOf(items: readonly { name: string }[]): string[] {
  return items.map(({ name }) => name);
}

export function findNamed<T extends { name: string }>(items: readonly T[], name: string): T | undefined {
  return items.find((item) => item.name === name);
}

export function includesName(items: readonly { name: string }[], name: string): boolean {
  return findNamed(items, name) !== undefined;
}
