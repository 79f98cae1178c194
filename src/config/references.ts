import { z } from 'zod/v3';
import { isWild, parseParts, type NamePart, type NamePattern } from '../catalog/names.js';
import { ConfigError } from '../errors.js';
import { cite } from '../pg/redact.js';
import type { Reference } from './config.js';
import * as kind from './kinds.js';

/** Splits `table.column` or `schema.table.column`. Without a schema, public is meant. */
export function parseColumnName(text: string): { table: NamePattern; column: NamePart } {
  const parts = parseParts(text).reverse();
  const [column, name, schema = { text: 'public', quoted: true }, surplus] = parts;
  if (column && name && !surplus && !parts.some(isWild)) return { table: { schema, name }, column };
  throw new ConfigError(`${cite(text)} does not name one column`, {
    remedy: 'Write table.column or schema.table.column, with no wildcard.',
  });
}

function parseEnd(given: unknown): string[] {
  const names: unknown[] = [given].flat();
  if (names.length === 0 || !names.every((name) => typeof name === 'string'))
    throw new ConfigError('must be table.column, or a list of them for a composite key.');
  const tables = names.map((name) => parseColumnName(name).table);
  if (new Set(tables.map(({ schema, name }) => JSON.stringify([schema.text, name.text]))).size === 1) return names;
  throw new ConfigError('names columns of different tables', { remedy: 'Give each table a reference of its own.' });
}

const end = z.unknown().transform(kind.checked(parseEnd));
kind.JSON_FORMS.set(end, { type: ['string', 'array'], items: { type: 'string' } });

const reference = kind
  .section({
    from: end,
    to: end,
    where: kind.sql.default('').describe('A condition on the referring row, for a polymorphic reference.'),
  })
  .transform(
    kind.checked(({ from, to, where }): Reference => {
      if (from.length === to.length) return { from, to, where: where.trim() };
      throw new ConfigError(`has ${from.length} columns in from, and ${to.length} in to`, {
        remedy: 'List them in pairs, in the same order.',
      });
    }),
  );

export const references = kind.listOf(reference, 'references, each with from and to');
