import { identifier, identifiers, qualified, type QualifiedName } from '../pg/quote.js';
import { collateClause } from './collations.js';
import { clip } from './names.js';
import type { Column } from './shape.js';

export type ColumnDefinition = Pick<Column, 'name' | 'type' | 'notNull' | 'collation'>;

export function columnType({ type, collation }: ColumnDefinition): string {
  return `${type}${collateClause(collation)}`;
}

/** `finalName` is what the table will be called: PostgreSQL 18 names NOT NULL constraints after their table. */
export function createTable(
  table: QualifiedName,
  columns: readonly ColumnDefinition[],
  finalName = table.name,
): string {
  const lines = columns.map((column) => {
    const constraint = `${finalName}_${column.name}_not_null`;
    const named =
      finalName !== table.name && clip(constraint) === constraint ? ` constraint ${identifier(constraint)}` : '';
    return `${identifier(column.name)} ${columnType(column)}${column.notNull ? `${named} not null` : ''}`;
  });
  return `create table ${qualified(table)} (${lines.join(', ')})`;
}

export function createUniqueIndex(table: QualifiedName, name: string, columns: readonly string[]): string {
  return `create unique index ${identifier(name)} on ${qualified(table)} (${identifiers(columns)})`;
}

export function promoteToPrimaryKey(table: QualifiedName, index: string): string {
  return `alter table ${qualified(table)} add primary key using index ${identifier(index)}`;
}

export function addPrimaryKey(table: QualifiedName, name: string | undefined, columns: readonly string[]): string {
  const named = name === undefined ? '' : `constraint ${identifier(name)} `;
  return `alter table ${qualified(table)} add ${named}primary key (${identifiers(columns)})`;
}

export function alterColumn(table: QualifiedName, column: string, action: string): string {
  return `alter table ${qualified(table)} alter ${identifier(column)} ${action}`;
}
