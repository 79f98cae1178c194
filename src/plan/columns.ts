import { matchPart, parseParts, partMatches, show, showPart } from '../catalog/names.js';
import type { Server } from '../catalog/server.js';
import type { Column, Index, Shape } from '../catalog/shape.js';
import type { TableOptions } from '../config/config.js';
import { SslrError } from '../errors.js';
import { INSUFFICIENT_PRIVILEGE } from '../pg/codes.js';

export function columnsNamed(shape: Shape, names: readonly string[], setting: string): Column[] {
  return names.flatMap((text) => {
    const exact = shape.columns.filter(({ name }) => name === text);
    const [part, surplus] = exact.length > 0 ? [] : parseParts(text);
    const found = part && !surplus ? matchPart(part, shape.columns, ({ name }) => name) : exact;
    if (found.length > 0) return found;
    throw new SslrError(`"${setting}" names the column ${text}, which ${show(shape)} does not have`, {
      remedy: `Correct "tableOptions". Its columns are ${shape.columns.map(({ name }) => showPart(name)).join(', ')}.`,
    });
  });
}

/** Whether the options leave out a column of this name, for a table that need not be among the chosen. */
export function isLeftOut({ columns, omitColumns = [], alsoOmitted = [] }: TableOptions, name: string): boolean {
  const isNamed = (text: string) =>
    text === name || partMatches({ text: text.replace(/^"(.*)"$/s, '$1'), quoted: text.startsWith('"') }, name);
  return [...omitColumns, ...alsoOmitted].some(isNamed) || (columns !== undefined && !columns.some(isNamed));
}

/** The source's columns that are replicated, in the table's order. */
export function chooseColumns(shape: Shape, options: TableOptions): Column[] {
  const kept = options.columns ? columnsNamed(shape, options.columns, 'columns') : shape.columns;
  const omitted = columnsNamed(shape, options.omitColumns ?? [], 'omitColumns');
  const isAlsoOmitted = ({ name }: Column) => isLeftOut({ alsoOmitted: options.alsoOmitted }, name);
  return shape.columns.filter((column) => kept.includes(column) && !omitted.includes(column) && !isAlsoOmitted(column));
}

export function refuseUnreadable(shape: Shape, columns: readonly Column[], { role }: Server): void {
  const grantee = showPart(role);
  const hidden = columns.filter(({ readable }) => !readable).map(({ name }) => showPart(name));
  const all = hidden.length === columns.length;
  const grants = shape.schemaUsable ? [] : [`GRANT USAGE ON SCHEMA ${showPart(shape.schema)} TO ${grantee};`];
  if (hidden.length > 0)
    grants.push(`GRANT SELECT ${all ? '' : `(${hidden.join(', ')}) `}ON ${show(shape)} TO ${grantee};`);
  if (grants.length === 0) return;
  const isPartial = hidden.length > 0 && !all;
  const what = isPartial ? `${hidden.join(', ')} of ${show(shape)}` : show(shape);
  throw new SslrError(`The source role ${grantee} may not read ${what}`, {
    remedy: `${isPartial ? 'Leave them out with "omitColumns", or run' : 'Run'} on the source: ${grants.join(' ')}`,
    code: INSUFFICIENT_PRIVILEGE,
  });
}

interface ChosenKey {
  columns: Column[];
  /** The source's index that makes the key unique and never NULL. */
  index: Index | undefined;
}

/**
 * Chooses the declared key, or else the primary key, or else the narrowest unique index on NOT NULL columns. A table
 * may have none.
 */
export function chooseKey(shape: Shape, columns: readonly Column[], options: TableOptions): ChosenKey {
  const numbers = ({ columns: each }: ChosenKey) => each.map(({ number }) => String(number).padStart(4)).join();
  const enforced = shape.indexes
    .filter(({ finer }) => !finer)
    .flatMap((index) => {
      const key = index.uniqueColumns?.flatMap((name) => columns.filter((each) => each.name === name && each.notNull));
      return key && key.length === index.uniqueColumns?.length ? { columns: [...new Set(key)], index } : [];
    })
    .sort(
      (a, b) =>
        Number(b.index.primary) - Number(a.index.primary) ||
        a.columns.length - b.columns.length ||
        (numbers(a) < numbers(b) ? -1 : 1),
    );
  if (options.key === undefined) return enforced[0] ?? { columns: [], index: undefined };

  const declared = [...new Set(columnsNamed(shape, options.key, 'key'))];
  const leftOut = declared.find((column) => !columns.includes(column));
  if (leftOut !== undefined) {
    throw new SslrError(`The key's column ${showPart(leftOut.name)} is not among those that are replicated`, {
      remedy: 'Replicate it, or declare another "key" in "tableOptions".',
    });
  }
  const same = enforced.find(
    (key) => key.columns.length === declared.length && declared.every((column) => key.columns.includes(column)),
  );
  return same ?? { columns: declared, index: undefined };
}
