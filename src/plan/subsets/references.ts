// Turns the config's `references` into foreign keys, as if the source had declared them.
import type { ForeignKey, KeyColumn, KeyEnd } from '../../catalog/foreign-keys.js';
import type { Lineage } from '../../catalog/lineage.js';
import { findNamed, matchPart, matchPattern, namesOf, show } from '../../catalog/names.js';
import type { Relation } from '../../catalog/relations.js';
import type { Column, Shape } from '../../catalog/shape.js';
import type { Reference } from '../../config/config.js';
import { parseColumnName } from '../../config/references.js';
import { SslrError } from '../../errors.js';
import { didYouMean } from '../../nearest.js';
import { identifier, type QualifiedName } from '../../pg/quote.js';
import { firstOf } from '../../pg/session.js';
import { familyOf, type Family } from '../casts.js';
import { joinFilters } from '../filter.js';

/** A reference that matches nothing would leave a subset with holes, or with rows that it was to keep out. */
function notFound(text: string, what: string, meant: string | undefined): SslrError {
  return new SslrError(`"references" names ${text}, and the source has no such ${what}`, {
    remedy: meant ?? 'Correct the name, or remove the entry.',
  });
}

function tableOf(end: readonly string[], relations: readonly Relation[]): Relation {
  const { table } = parseColumnName(firstOf(end));
  const [found] = matchPattern(table, relations);
  if (found === undefined) throw notFound(firstOf(end), 'table', didYouMean(table.name.text, namesOf(relations)));
  return found;
}

/** The tables that the references name. */
export function referenceTables(references: readonly Reference[], relations: readonly Relation[]): Relation[] {
  return references.flatMap(({ from, to }) => [tableOf(from, relations), tableOf(to, relations)]);
}

function columnOf(text: string, shape: Shape): Column {
  const { column } = parseColumnName(text);
  const [found] = matchPart(column, shape.columns, ({ name }) => name);
  if (found === undefined) throw notFound(text, 'column', didYouMean(column.text, namesOf(shape.columns)));
  return found;
}

/** The texts that can be cast to these types without an error. */
const SPELLINGS: Partial<Record<Family, { type: string; form: string }>> = {
  integer: { type: 'bigint', form: '-?[0-9]{1,18}|[1-8][0-9]{18}|9[01][0-9]{17}' },
  uuid: { type: 'uuid', form: '[0-9a-f]{8}(-?[0-9a-f]{4}){3}-?[0-9a-f]{12}' },
};

/**
 * Gives the two columns such that the server can compare them. A polymorphic column often holds a number or a uuid as
 * text. It is the one to be converted, so that the parent's index still serves.
 */
function comparable(child: Column, parent: Column): [KeyColumn, KeyColumn] {
  const kindOf = ({ type }: Column) => (type.startsWith('numeric') ? 'integer' : familyOf(type));
  if (child.type === parent.type || (kindOf(child) === kindOf(parent) && kindOf(child) !== 'other'))
    return [child, parent];
  const asText = (column: Column) => ({ ...column, type: 'text', converted: `${identifier(column.name)}::text` });
  const spelling = SPELLINGS[familyOf(parent.type)];
  if (spelling === undefined) return [asText(child), asText(parent)];
  const { converted: text } = asText(child);
  const converted = `(case when ${text} collate "C" ~* '^(${spelling.form})$' then ${text}::${spelling.type} end)`;
  return [{ ...child, type: spelling.type, collation: null, converted }, parent];
}

export function foreignKeysOf(
  references: readonly Reference[],
  relations: readonly Relation[],
  shapeOf: (table: QualifiedName) => Shape | undefined,
): ForeignKey[] {
  const resolve = (end: readonly string[]) => {
    const shape = shapeOf(tableOf(end, relations));
    if (shape === undefined) throw notFound(firstOf(end), 'table', undefined);
    return { shape, columns: end.map((text) => columnOf(text, shape)) };
  };
  const keyEnd = ({ schema, name, oid, kind, leaves, withChildren }: Shape, columns: KeyColumn[]): KeyEnd => ({
    schema,
    name,
    oid,
    kind,
    leaves,
    withChildren,
    columns,
  });
  return references.map(({ from, to, where }) => {
    const [child, parent] = [resolve(from), resolve(to)];
    const pairs = child.columns.map((column, at) => comparable(column, firstOf(parent.columns.slice(at))));
    return {
      name: `from ${show(child.shape)} to ${show(parent.shape)}`,
      child: keyEnd(
        child.shape,
        pairs.map(([referring]) => referring),
      ),
      parent: keyEnd(
        parent.shape,
        pairs.map(([, referred]) => referred),
      ),
      where: joinFilters([where]),
      ...{ onDelete: 'no action', onUpdate: 'no action', temporal: false },
    };
  });
}

/** Notes that these keys' columns hold their parents' values, so that a masked value cannot arrive by them unnoticed. */
export function addToLineage(keys: readonly ForeignKey[], lineage: ReadonlyMap<number, Lineage>): void {
  const columnAt = (end: KeyEnd, at: number) =>
    findNamed(lineage.get(end.oid)?.columns ?? [], end.columns[at]?.name ?? '');
  for (const { child, parent } of keys) {
    for (const at of child.columns.keys())
      columnAt(child, at)?.refersTo.push({ oid: parent.oid, column: columnAt(parent, at)?.number ?? 0 });
  }
}
