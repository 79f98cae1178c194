import {
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  parseDocument,
  visit,
  type Document as YamlDocument,
  type ErrorCode,
  type Scalar,
} from 'yaml';
import { ConfigError } from '../errors.js';
import { isObject, MOST_LEVELS, noteBadCharacter, type Document, type JsonObject } from './document.js';
import type { Path, Problems } from './faults.js';
import { noteRepeated } from './repeats.js';

/** The parser takes about a second for this many characters. */
const MOST_CHARACTERS = 1024 * 1024;

const QUOTE_IT = 'Check the indentation, and put quotes around a value that holds ": " or starts with a sign';

/** These replace the parser's own messages, which can quote the text, and the text may be a password. */
const SYNTAX_FAULTS: Partial<Record<ErrorCode, string>> = {
  TAB_AS_INDENT: 'a tab indents this line. Use spaces',
  BAD_INDENT: 'this is not indented like its neighbours, or a bracket is not closed',
  MISSING_CHAR: 'a closing quote or bracket, a comma or a colon is missing',
  BAD_DQ_ESCAPE: 'a text in double quotes holds a lone backslash. Use single quotes',
  MULTIPLE_DOCS: 'a second document starts here. Remove the ---',
  RESOURCE_EXHAUSTION: 'it is nested too deeply',
};

function toPlainData(value: unknown, path: Path, found: Problems): unknown {
  if (path.length > MOST_LEVELS) throw new RangeError('Nested too deeply');
  if (typeof value === 'bigint') return Number.isSafeInteger(Number(value)) ? Number(value) : String(value);
  for (const text of [path.at(-1), value]) noteBadCharacter(text, path, found);
  if (Array.isArray(value)) return value.map((item, at) => toPlainData(item, [...path, at], found));
  if (!(value instanceof Map)) return value;
  const object = Object.create(null) as JsonObject;
  for (const [key, item] of value) object[String(key)] = toPlainData(item, [...path, String(key)], found);
  return object;
}

function keysOf(node: unknown): string[] {
  return isMap(node) ? node.items.map(({ key }) => (isScalar(key) ? String(key.value) : '')) : [];
}

function noteRepeatedKeys(node: unknown, path: Path, found: Problems): void {
  const seen = new Map<string, unknown>();
  for (const [at, key] of keysOf(node).entries()) {
    const value: unknown = isMap(node) && node.items[at]?.value;
    if (seen.has(key) && key !== '<<') noteRepeated(found, [...path, key], [String(seen.get(key)), String(value)]);
    seen.set(key, value);
    noteRepeatedKeys(value, [...path, key], found);
  }
}

/** Text that is pasted from a web page has no-break spaces, which YAML takes for part of a key or a value. */
function refuseOddSpaces(file: string, text: string, document: YamlDocument): void {
  const odd = '[\\u00a0\\u2000-\\u200a\\u202f\\u3000]';
  const places = [...text.matchAll(new RegExp(`^ *(?:-|(?:[\\w.*-]+|"[^"\\n]*") ?(?:: *)?)?${odd}`, 'gm'))];
  const texts: number[][] = [];
  const noteText = (_: unknown, { type, range }: Scalar) => {
    if (type !== 'PLAIN' && range) texts.push(range);
  };
  if (places.length > 0) visit(document, { Scalar: noteText });
  const found = places
    .map(({ 0: match, index }) => index + match.length - 1)
    .find((at) => !texts.some(([start = 0, end = 0]) => at >= start && at < end));
  if (found === undefined) return;
  throw new ConfigError(
    `${file}:${text.slice(0, found).split('\n').length}: this line has a no-break space, or another unusual one`,
    {
      remedy: 'Replace it with an ordinary space.',
    },
  );
}

export function parseYaml(file: string, text: string): Document {
  const remedy = 'Check that it is the right file.';
  if (text.length > MOST_CHARACTERS)
    throw new ConfigError(`${file} is larger than 1 MB, too large for a config`, { remedy });
  const lineCounter = new LineCounter();
  const options = { lineCounter, merge: true, uniqueKeys: false, prettyErrors: false, intAsBigInt: true };
  const found: Problems = { faults: [], warnings: [] };
  let root: unknown;
  let settings: unknown;
  try {
    const document = parseDocument(text, { ...options, logLevel: 'error' });
    refuseOddSpaces(file, text, document);
    const [error] = document.errors;
    if (error) {
      const { line, col } = lineCounter.linePos(error.pos[0]);
      const fault = SYNTAX_FAULTS[error.code] ?? `unexpected text. ${QUOTE_IT}`;
      throw new ConfigError(`${file}:${line}:${col}: not valid YAML: ${fault}.`);
    }
    root = document.contents;
    settings = toPlainData(document.toJS({ mapAsMap: true, maxAliasCount: 1000 }), [], found) ?? {};
  } catch (error) {
    if (error instanceof ConfigError) throw error;
    throw new ConfigError(`${file} is nested too deeply, or has an alias that is unknown, circular or used too often`, {
      remedy: 'Put quotes around a name that starts with *, as in "*_token".',
    });
  }
  if (!isObject(settings)) throw new ConfigError(`${file} does not hold keys and their values`, { remedy });

  const lineOf = (path: Path): number => {
    let [node, offset] = [root, 0];
    for (const step of path) {
      const pair = isMap(node) ? node.items[keysOf(node).lastIndexOf(String(step))] : undefined;
      node = isSeq(node) ? node.items[Number(step)] : pair?.value;
      const place = pair?.key ?? node;
      if (isNode(place)) offset = place.range?.[0] ?? offset;
    }
    return Math.max(1, lineCounter.linePos(offset).line);
  };
  noteRepeatedKeys(root, [], found);
  return { file, settings, ...found, lineOf };
}
