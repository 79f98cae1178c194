import { expect, test } from 'vitest';
import { fixture, NOTHING, numbered } from '../support/index.js';

const encoding = (name) => `encoding '${name}' lc_collate 'C' lc_ctype 'C'`;

test.each([
  ['LATIN1', 'UTF8'],
  ['UTF8', 'WIN1252'],
])('%s to %s', async (from, to) => {
  const db = await fixture({
    sourceOptions: encoding(from),
    targetOptions: encoding(to),
    source: `create table "größe" (id text primary key, "é" text);
      insert into "größe" select (array['ÿ', 'é', 'z'])[1 + n % 3] || n, 'Å' || n from generate_series(1, 300) n`,
    config: { deleteChunkSize: 50, minDeleteChunkSize: 4 },
  });
  await db.sync();
  await db.source.sql(`delete from "größe" where id like 'é%0'; update "größe" set "é" = 'ß' where id = 'ÿ3'`);
  expect(await db.sync()).toEqual({ inserted: 0, updated: 1, deleted: 10 });
  await db.expectEqual('"größe"');
  await db.exits(0, ['verify']);
  expect(await db.sync()).toEqual(NOTHING);
});

const RAW_BYTES = `create table raw (id text primary key, v text);
  insert into raw select E'\\xe9' || n, E'caf\\xe9 \\xff' from generate_series(1, 300) n; ${numbered('clean')}`;

test('SQL_ASCII bytes that are not UTF-8 arrive in SQL_ASCII, as values and as keys', async () => {
  const db = await fixture({
    sourceOptions: encoding('SQL_ASCII'),
    targetOptions: encoding('SQL_ASCII'),
    source: RAW_BYTES,
    config: { deleteChunkSize: 50, minDeleteChunkSize: 4 },
  });
  await db.sync();
  await db.source.sql(`delete from raw where id like '%00'; update raw set v = E'\\xfe' where id like '%299'`);
  expect(await db.sync()).toEqual({ inserted: 0, updated: 1, deleted: 3 });
  await db.expectEqual('raw', { columns: [`convert_to(id, 'SQL_ASCII')`, `convert_to(v, 'SQL_ASCII')`] });
  await db.exits(0, ['verify']);
});

test.each([
  ['SQL_ASCII', 'UTF8', RAW_BYTES],
  [
    'UTF8',
    'LATIN1',
    `create table raw (id int primary key, v text); insert into raw values (1, '😀'); ${numbered('clean')}`,
  ],
])('text of %s that %s cannot hold fails its table only', async (from, to, source) => {
  const db = await fixture({ sourceOptions: encoding(from), targetOptions: encoding(to), source });
  expect(await db.failures()).toEqual({ 'public.raw': expect.stringContaining('encoding') });
  await db.expectEqual('clean');
});
