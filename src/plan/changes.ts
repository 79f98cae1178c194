import { findNamed, includesName, showPart } from '../catalog/names.js';
import { uniqueOn, type Shape } from '../catalog/shape.js';
import { columnType, type ColumnDefinition } from '../catalog/table-ddl.js';
import type { Definition, Plan } from './plan.js';

/** A difference between what the source and the config call for and what the target was made for. */
export type DefinitionChange = { description: string } & (
  | { kind: 'add' | 'retype' | 'nullable' | 'notNull'; column: ColumnDefinition }
  | { kind: 'drop'; name: string }
  | { kind: 'key'; former: string[] }
  | { kind: 'filter' | 'mask' | 'type' }
);

function columnChanges(column: ColumnDefinition, shape: Shape, recorded: Definition | undefined): DefinitionChange[] {
  const name = showPart(column.name);
  const there = findNamed(shape.columns, column.name);
  if (there === undefined) return [{ kind: 'add', column, description: `the column ${name} was added` }];
  // A table that sslr did not make may be laxer than the source, and collate as it likes.
  const before = findNamed(recorded?.columns ?? [], column.name) ?? column;
  const changes: DefinitionChange[] = [];
  const note = (kind: 'retype' | 'nullable' | 'notNull', what: string) =>
    changes.push({ kind, column, description: `the column ${name} ${what}` });
  if (there.type !== column.type || (before.collation !== column.collation && there.collation !== column.collation))
    note('retype', `is ${columnType(column)} on the source and ${columnType(there)} on the target`);
  if (there.notNull && !column.notNull) note('nullable', 'may now be NULL');
  if (!there.notNull && !before.notNull && column.notNull) note('notNull', 'is now NOT NULL');
  return changes;
}

function keyChanges({ definition: { key } }: Plan, shape: Shape, recorded: Definition | undefined): DefinitionChange[] {
  const primary = shape.indexes.find((index) => index.primary)?.uniqueColumns;
  const former = recorded?.key ?? (key.length > 0 && uniqueOn(shape, key).length === 0 ? primary : undefined) ?? key;
  if (JSON.stringify(former) === JSON.stringify(key)) return [];
  const spell = (columns: string[]) => (columns.length === 0 ? 'none' : `(${columns.map(showPart).join(', ')})`);
  return [{ kind: 'key', former, description: `the key changed from ${spell(former)} to ${spell(key)}` }];
}

interface Past {
  /** The definition that the state table holds. */
  recorded: Definition | undefined;
  /** The Go tool's filter, if the Go tool filled the table. Such a table has only the source's columns. */
  goFilter: string | undefined;
}

function shapeChanges(plan: Plan, shape: Shape, { recorded, goFilter }: Past): DefinitionChange[] {
  const changes = [
    ...plan.columns.flatMap((column) => columnChanges(column, shape, recorded)),
    ...keyChanges(plan, shape, recorded),
  ];
  for (const { name } of shape.columns) {
    // Any other column is the user's own.
    const replicated = recorded ? includesName(recorded.columns, name) : goFilter !== undefined;
    if (replicated && !includesName(plan.columns, name)) {
      changes.push({ kind: 'drop', name, description: `the column ${showPart(name)} was dropped or left out` });
    }
  }
  return changes;
}

function maskChanges({ definition }: Plan, recorded: Definition): DefinitionChange[] {
  const kept = definition.columns.filter(({ name }) => includesName(recorded.columns, name));
  const maskIn = ({ masks }: Definition, column: string) => findNamed(masks, column)?.print;
  return kept
    .filter(({ name }) => maskIn(definition, name) !== maskIn(recorded, name))
    .map(({ name }) => ({ kind: 'mask', description: `the rule for the column ${showPart(name)} changed` }));
}

export function findChanges(plan: Plan, shape: Shape, past: Past): DefinitionChange[] {
  const { recorded, goFilter } = past;
  const { definition } = plan;
  const changes = plan.managed ? shapeChanges(plan, shape, past) : [];
  const filter = recorded ? recorded.filter : goFilter?.trim().replace(/[\s;]+$/, '');
  if (filter === undefined) return changes;
  const spell = (text = '') => (text === '' ? 'none' : JSON.stringify(text));
  if (filter !== definition.filter) {
    const description = `the filter changed from ${spell(filter)} to ${spell(definition.filter)}`;
    changes.push({ kind: 'filter', description });
  }
  if ((recorded?.inherited ?? '') !== definition.inherited) {
    changes.push({ kind: 'filter', description: 'the filters that it follows through foreign keys changed' });
  }
  return [...changes, ...(recorded ? maskChanges(plan, recorded) : [])];
}

/** The change leaves values on the target that are simply wrong, so comparing before copying would be a waste. */
export function rewritesValues({ kind }: DefinitionChange): boolean {
  return kind === 'add' || kind === 'retype' || kind === 'mask';
}
