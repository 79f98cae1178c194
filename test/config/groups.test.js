import { expect, test } from 'vitest';
import { fillVariables } from '../../dist/config/clause.js';
import { loadConfig } from '../../dist/index.js';
import { fixture, numbered } from '../support/index.js';
import { saved } from './support.js';

const groups = { ab: ['a', 'b'], c: ['c'], one: { a: 'where id = {1}', b: null }, top: { a: 'limit 1' } };
const load = (settings, overrides) => loadConfig(saved({ groups, ...settings }).file, overrides);

test('a group stands for its tables in every setting', async () => {
  const config = await load({
    tables: ['ab', 'c', '"ab"'],
    exclude: ['top'],
    filteredTables: { d: { uses: ['ab'] }, ab: { where: 'true' } },
    tableOptions: { a: { key: ['own'] }, ab: { key: ['shared'] } },
  });
  expect(config).toMatchObject({ tables: ['a', 'b', 'c', '"ab"'], exclude: ['a'] });
  expect(config.filteredTables.get('d').uses).toEqual(['a', 'b']);
  expect([...config.filteredTables.keys()]).toEqual(['d', 'a', 'b']);
  expect(Object.fromEntries(config.tableOptions)).toEqual({ a: { key: ['own'] }, b: { key: ['shared'] } });
});

test('tables whose names differ only in case keep their own clauses', async () => {
  const { filteredTables } = await load({ groups: { g: { '"T"': 'where a', t: 'where b' } }, tables: ['g'] });
  expect([...filteredTables].map(([table, { where }]) => `${table} ${where}`)).toEqual(['"T" a', 't b']);
});

test.each([
  [{ tables: ['one'] }, 'one:123'],
  [{ tables: ['ab:1'] }, 'has no variable'],
  [{ tables: ['top'] }, 'sslr pull'],
  [{ groups: { g: { a: 'where true; drop table a' } } }, 'semicolon'],
  [{ tables: ['g:1'], groups: { g: { a: 'where id = {2}' } } }, 'not a variable'],
  [{ tables: ['g:1'], groups: { g: { a: 'where "{1}" = 1' } } }, 'only be a value'],
  [{ filteredTables: { ab: { uses: ['ab'] } } }, 'cycle'],
])('%j is refused', async (settings, message) => {
  await expect(load(settings)).rejects.toThrow(message);
});

test("a group's where is a filter under sync and verify, and a variable is only ever a value", async () => {
  const db = await fixture({ source: numbered('a') + numbered('b') + numbered('c'), config: { groups } });
  await db.sync('one:2', 'one:3');
  await db.expectEqual('a', { where: 'id in (2, 3)' });
  await db.expectEqual('b');
  expect(await db.target.exists('c')).toBe(false);
  await db.exits(0, ['verify', 'one:2', 'one:3']);
  expect((await db.exits(0, ['status', '--json', 'one'])).json.tables).toHaveLength(2);

  for (const value of [`' or ''='x`, `' or '1'='1' --`, `\\'; select 1 --`, '$$ $& {1} /*', 'a_%\\']) {
    const forms = `{1}::text, text'<{id}>', E'\\t{1}', $$'{1}$$, {1}::text || 'x' like '{1}_', 'a-b' like '{1}%' -- {1}`;
    const select = fillVariables(`select json_build_array(${forms}\n)`, () => value);
    expect(await db.source.value(select)).toEqual([value, `<${value}>`, `\t${value}`, `'${value}`, true, false]);
  }
  expect(await db.source.value(fillVariables(`select (date '2020-01-09' - {1})::text`, () => '7'))).toBe('2020-01-02');
});
