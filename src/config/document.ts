import { createRequire } from 'node:module';
import type * as Jsonc from 'jsonc-parser';
import { ConfigError } from '../errors.js';
import type { Path, Problems } from './faults.js';
import { noteRepeated } from './repeats.js';

// With `import`, Node would first scan this CommonJS package for its exports, and take 10 ms or more in place of 3.
const jsonc = createRequire(import.meta.url)('jsonc-parser') as typeof Jsonc;

export const MOST_LEVELS = 64;
const BAD_CHARACTER = 'holds a character that is not valid UTF-8. Save the file as UTF-8.';
const OPTIONS = { allowTrailingComma: true };

export type JsonObject = Record<string, unknown>;

/** A config file as data, without its comments. */
export interface Document extends Problems {
  file: string;
  settings: JsonObject;
  /** The file's own names for settings, if the file is another tool's. */
  spellings?: Record<string, string>;
  /** The line of the value at a path, or of the nearest thing around it. */
  lineOf: (path: Path) => number;
}

export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

const SYNTAX_FAULTS: Record<string, string> = {
  InvalidSymbol: 'unexpected text. Put keys and texts in straight double quotes; write true, false, null in lower case',
  InvalidNumberFormat: 'this is no number. Write it like 10000 or 0.5',
  UnexpectedEndOfNumber: 'this is no number. Write it like 10000 or 0.5',
  PropertyNameExpected: 'a key is expected. Put it in double quotes, or remove a stray comma',
  ValueExpected: 'a value is missing. Add it, or remove a stray comma',
  ColonExpected: 'a colon is missing. Add it after the key',
  CommaExpected: 'a comma is missing. Add it after the value before this one, or write a quote within a text as \\"',
  CloseBraceExpected: 'a closing } is missing. Add it',
  CloseBracketExpected: 'a closing ] is missing. Add it',
  EndOfFileExpected: 'there is more after the closing }. Remove it, or look for a } too many',
  UnexpectedEndOfComment: 'a comment never ends. Close it with */',
  UnexpectedEndOfString: 'a text does not end on its line. Close it with a double quote',
  InvalidUnicode: 'a \\u needs four hex digits. Write a backslash as \\\\',
  InvalidEscapeCharacter: 'a text holds a lone backslash. Write it as \\\\',
  InvalidCharacter: 'a text holds a tab or another control character. Write a tab as \\t',
};

/** Throws at the first syntax fault. The message gives its place and never its text, which may be a password. */
function checkSyntax(file: string, text: string): void {
  let depth = 0;
  const enter = (_offset: number, _length: number, line: number): void => {
    if (++depth <= MOST_LEVELS) return;
    throw new ConfigError(`${file}:${line + 1}: nested more than ${MOST_LEVELS} levels deep`, {
      remedy: 'Check that it is the right file, and that its brackets are closed.',
    });
  };
  const leave = (): number => depth--;
  const onError: Jsonc.JSONVisitor['onError'] = (code, _offset, _length, line, column) => {
    // In Shift JIS, Big5 and GBK the second byte of a character can be that of a backslash.
    if (text.split('\n')[line]?.includes('\uFFFD'))
      throw new ConfigError(`${file}:${line + 1}: this line ${BAD_CHARACTER}`);
    const fault = SYNTAX_FAULTS[jsonc.printParseErrorCode(code)] ?? 'unexpected text. Remove it';
    throw new ConfigError(`${file}:${line + 1}:${column + 1}: not valid JSON: ${fault}.`);
  };
  const visitor = { onObjectBegin: enter, onArrayBegin: enter, onObjectEnd: leave, onArrayEnd: leave, onError };
  jsonc.visit(text, visitor, { ...OPTIONS, allowEmptyContent: true });
}

/** A key or a value that was not decoded would name something else than was meant, and so might hide nothing. */
export function noteBadCharacter(text: unknown, path: Path, found: Problems): void {
  if (typeof text === 'string' && text.includes('\uFFFD')) found.faults.push({ path, message: BAD_CHARACTER });
}

function valueOf(node: Jsonc.Node, path: Path, found: Problems): unknown {
  if (node.type === 'array') return node.children?.map((item, index) => valueOf(item, [...path, index], found));
  noteBadCharacter(node.value, path, found);
  if (node.type !== 'object') return node.value;
  // The object has no prototype, since a table may be called __proto__ or constructor.
  const object = Object.create(null) as JsonObject;
  for (const { children: [keyNode, valueNode] = [] } of node.children ?? []) {
    const key = keyNode?.value as string;
    if (valueNode === undefined || key.startsWith('/*')) continue;
    noteBadCharacter(key, [...path, key], found);
    const [earlier, value] = [object[key], valueOf(valueNode, [...path, key], found)];
    // The Go tool joins two `filteredTables` blocks. Dropping the first would copy rows that its filters keep out.
    if (path.length === 0 && key === 'filteredTables' && isObject(earlier) && isObject(value)) {
      for (const [table, filter] of Object.entries(value)) {
        if (table in earlier) noteRepeated(found, [key, table], [earlier[table], filter]);
        earlier[table] = filter;
      }
      continue;
    }
    if (key in object) noteRepeated(found, [...path, key], [earlier, value]);
    object[key] = value;
  }
  return object;
}

function childOf(node: Jsonc.Node, step: string | number): Jsonc.Node | undefined {
  if (typeof step === 'number') return node.children?.[step];
  return node.children?.findLast(({ children }) => children?.[0]?.value === step)?.children?.[1];
}

/** Whether the text begins with a brace or with a comment of JSONC's, as no usual YAML file does. */
export function startsAsJson(text: string): boolean {
  return /^\s*[{/]/.test(text);
}

export function parseDocument(file: string, text: string): Document {
  checkSyntax(file, text);
  const root = jsonc.parseTree(text, [], OPTIONS);
  if (root?.type !== 'object') {
    throw new ConfigError(root === undefined ? `${file} is empty` : `${file} does not hold a JSON object`, {
      remedy: 'A config looks like { "source": "…", "target": "…", "tables": ["…"] }; `sslr init` writes one.',
    });
  }
  const found = { faults: [], warnings: [] };
  const lineOf = (path: Path): number => {
    const { offset } = path.reduce((node, step) => childOf(node, step) ?? node, root);
    return text.slice(0, offset).split('\n').length;
  };
  return { file, settings: valueOf(root, [], found) as JsonObject, ...found, lineOf };
}
