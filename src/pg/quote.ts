import { SslrError } from '../errors.js';

/** The name of a table or a type. It is never a joined string, since either part may hold a dot. */
export interface QualifiedName {
  schema: string;
  name: string;
}

function refuseNul(text: string): void {
  // The protocol ends a statement at the first NUL, which would leave a quote open.
  if (text.includes('\0')) {
    throw new SslrError('PostgreSQL accepts no NUL character in a name or in text', { remedy: 'Remove it.' });
  }
}

export function identifier(name: string): string {
  refuseNul(name);
  return `"${name.replaceAll('"', '""')}"`;
}

export function identifiers(names: readonly string[]): string {
  return names.map(identifier).join(', ');
}

export function qualified({ schema, name }: QualifiedName): string {
  return `${identifier(schema)}.${identifier(name)}`;
}

/** Writes a string constant that means the same whatever `standard_conforming_strings` is. */
export function literal(text: string | null): string {
  if (text === null) return 'null';
  refuseNul(text);
  const quoted = `'${text.replaceAll("'", "''")}'`;
  return text.includes('\\') ? `E${quoted.replaceAll('\\', '\\\\')}` : quoted;
}

/** Writes a list of any length as one constant, which the server parses far faster than `array[...]`. */
export function arrayLiteral(items: readonly string[], type = 'text'): string {
  const elements = items.map((item) => `"${item.replace(/["\\]/g, '\\$&')}"`);
  return `${literal(`{${elements.join(',')}}`)}::${type}[]`;
}

export function jsonLiteral(value: unknown): string {
  return `${literal(JSON.stringify(value))}::jsonb`;
}

/** The oids of these objects, as an array. */
export function oidArray(objects: readonly { oid: number }[]): string {
  return `'{${objects.map(({ oid }) => oid).join()}}'::oid[]`;
}
