import { expect, test } from 'vitest';
import { assertEqual } from '../support/equality.js';
import { fixture, NOTHING } from '../support/index.js';

const VALUES = {
  jsonb: ['9007199254740993', 'null', '{"a": 1.10, "b": "\\n"}'],
  json: ['{"b": 1,  "b": 2}', 'null'],
  timestamptz: ['-infinity', 'infinity', '0044-03-15 12:00Z BC', '12000-01-02 03:04:05.678901Z', '1883-01-02Z'],
  timestamp: ['2024-03-10 02:30', '0001-01-01 BC'],
  date: ['2024-02-03', '4713-01-01 BC', '12000-01-01'],
  timetz: ['24:00+15:59'],
  interval: ['-1 year +2 mons -3 days +04:05:06.7', '-1 day -02:00', '24 hours'],
  float8: ['NaN', '-0', '0.30000000000000004', '-Infinity', '5e-324'],
  float4: ['1.0000001', '-0'],
  numeric: ['NaN', '1.500', '123456789012345678901234567890.000000000000000000001'],
  bigint: ['-9223372036854775808', '9007199254740993'],
  money: ['-1234.56'],
  'int[]': ['[0:1]={1,2}', '{}', '{{1,NULL},{3,4}}'],
  'text[]': ['{NULL,"NULL","","a,b","\\\\"}'],
  'box[]': ['{(1,1),(0,0);(2.5,2),(0.1,0)}'],
  text: ['', 'tab\there', 'back\\slash', '\\N', '\\.', 'a\n\\.\nb\r\n', ' 😀 '],
  'char(4)': ['a '],
  '"char"': ['\\'],
  bytea: ['\\x', '\\x005c0aff'],
  'bit(3)': ['101'],
  varbit: ['', '0'],
  inet: ['::ffff:1.2.3.4/100'],
  point: ['(0.1,-0)'],
  xml: ['text <b>and</b> a fragment'],
  tsvector: [`'it''s':1A b:2`],
  tstzrange: ['empty', '[2024-02-03Z,infinity]', '(,)'],
  oid: ['4294967295'],
};

const types = Object.keys(VALUES);
const rows = Array.from({ length: 8 }, (_, row) => {
  const values = types.map((type) => (row in VALUES[type] ? `$$${VALUES[type][row]}$$` : 'null'));
  return `(${row}, ${values.join()})`;
});
// With a type that is not built in, rows cannot travel in binary; without a key, they are matched by their text.
const TABLES = ['built_in', 'with_enum', 'keyless'];
const SCHEMA = `
  create table built_in (id int primary key, ${types.map((type, index) => `c${index} ${type}`).join()});
  insert into built_in values ${rows.join()};
  create type mood as enum ('glad');
  create table with_enum as select *, 'glad'::mood from built_in;
  alter table with_enum add primary key (id);
  create table keyless as select * from built_in;`;

const HOSTILE = {
  source: `datestyle = 'SQL, DMY'; intervalstyle = sql_standard; extra_float_digits = 0; timezone = 'Asia/Kathmandu';
    bytea_output = escape; standard_conforming_strings = off; client_encoding = LATIN1; search_path = ''`,
  target: `datestyle = 'Postgres, MDY'; intervalstyle = iso_8601; extra_float_digits = -3; timezone = 'America/New_York';
    array_nulls = off; xmloption = document; standard_conforming_strings = off; search_path = '';
    default_transaction_isolation = serializable`,
};

test.each(['plain', 'hostile'])('awkward values arrive exactly under %s role settings', async (kind) => {
  const db = await fixture({ source: SCHEMA });
  if (kind === 'hostile') {
    const alter = (user, settings) => settings.replace(/(^|;)/g, `$1 alter role ${user} set `);
    await db.source.sql(alter(db.reader.user, HOSTILE.source));
    await db.targetAdmin.sql(alter(db.target.login.user, HOSTILE.target));
  }
  const expectEqual = async () => {
    for (const table of TABLES) await assertEqual(db.source, db.targetAdmin, table);
  };
  await db.sync();
  await expectEqual();

  // Each key gets another row's values, so that all of them pass through an update too.
  for (const table of TABLES)
    await db.source.sql(`update ${table} set id = id + 100; update ${table} set id = id - 99`);
  await db.sync();
  await expectEqual();
  await db.exits(0, ['verify']);
  expect(await db.sync()).toEqual(NOTHING);
});

test('a change between values that compare as equal is still a change', async () => {
  const db = await fixture({
    source: `create table t (id int primary key, n numeric, f float8, i interval, j jsonb, b box);
      insert into t select n, 1.0, 0, '1 day', '1.0', '(2,2),(0,0)' from generate_series(1, 5) n`,
  });
  await db.sync();
  await db.source.sql(`
    update t set n = 1.00 where id = 1; update t set f = '-0' where id = 2; update t set i = '24 hours' where id = 3;
    update t set j = '1.00' where id = 4; update t set b = '(4,1),(0,0)' where id = 5`);
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 5 });
  await db.expectEqual('t');
});
