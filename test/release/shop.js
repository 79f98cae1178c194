// A source with a table of every kind that sslr keeps state for.

/** A column for each built-in rule, with a type that the rule fits. `hash` has a recipe for each family of types. */
const MASKED_COLUMNS = [
  { name: 'email', type: 'text', rule: 'unique_email', raw: `'raw' || n` },
  { name: 'phone', type: 'text', rule: 'unique_phone', raw: `'raw' || n` },
  { name: 'token', type: 'text', rule: 'unique_secret', raw: `'raw' || n` },
  { name: 'name', type: 'text', rule: 'hash', raw: `'raw' || n` },
  { name: 'account', type: 'int', rule: 'hash', raw: 'n' },
  { name: 'card', type: 'bigint', rule: 'hash', raw: 'n + 9000000000' },
  { name: 'device', type: 'uuid', rule: 'hash', raw: 'md5(n::text)::uuid' },
  { name: 'photo', type: 'bytea', rule: 'hash', raw: 'int4send(n)' },
  { name: 'note', type: 'text', rule: 'null', raw: `'raw'` },
  { name: 'city', type: 'text', rule: 'untouched', raw: `'Oslo'` },
  { name: 'initial', type: 'text', rule: 'random_letter', raw: `'raw'` },
  { name: 'age', type: 'int', rule: 'random_int', raw: '777' },
  { name: 'score', type: 'int', rule: 'random_number', raw: '777' },
  { name: 'nick', type: 'text', rule: 'random_string', raw: `'raw'` },
  { name: 'born', type: 'date', rule: 'random_date', raw: `date '1801-02-03'` },
  { name: 'seen', type: 'timestamptz', rule: 'random_time', raw: `timestamptz '1801-02-03Z'` },
  { name: 'ip', type: 'inet', rule: 'random_ip', raw: `inet '203.0.113.9'` },
  { name: 'plan', type: 'text', rule: { value: 'free' }, raw: `'raw'` },
  { name: 'zip', type: 'text', rule: { statement: 'left(zip, 2)' }, raw: `'12raw'` },
];

const maskedColumns = MASKED_COLUMNS.map(({ name, type }) => `${name} ${type}`).join(', ');
const rawValues = MASKED_COLUMNS.map(({ raw }) => raw).join(', ');

/** Pseudonyms are made from a row's key, and in another way for each kind of key. */
export const MASKED_TABLES = ['people', 'members', 'guests'];
export const PLAIN_TABLES = [
  'keyed',
  'composite',
  'keyless',
  'parted',
  'only parent',
  'heir',
  'typed',
  '"Odd Schema"."A.b"',
];
export const FILTER = "state = 'open'";

/** SQL that gives every table a row for each number from `first` to `last`. */
export function addRows(first, last) {
  const numbers = `from generate_series(${first}, ${last}) n`;
  return `
    insert into keyed select n, 'v' || n ${numbers};
    insert into composite select 'site' || n % 3, n, 'v' ${numbers};
    insert into keyless select n / 2, 'v' ${numbers};
    insert into filtered select n, 'v', case when n % 3 = 0 then 'closed' else 'open' end ${numbers};
    insert into parted select n, 'v' ${numbers};
    insert into parent select n, 'v' ${numbers};
    insert into heir select n, 'v', n ${numbers};
    insert into typed select n, 'v', 'glad', n, '{sad}' ${numbers};
    insert into "Odd Schema"."A.b" select n, 'v' ${numbers};
    insert into people select n, ${rawValues} ${numbers};
    insert into members select 'site' || n % 3, n, ${rawValues} ${numbers};
    insert into guests select n, ${rawValues} ${numbers};`;
}

export const SHOP = {
  source: `
    create table keyed (id int primary key, v text);
    create index on keyed (lower(v)) where id > 5;
    create unique index on keyed (v);
    create table composite (site text, id int, v text, primary key (site, id));
    create table keyless (id int, v text);
    create table filtered (id int primary key, v text, state text);
    create table parted (id int primary key, v text) partition by range (id);
    create table parted_low partition of parted for values from (minvalue) to (50);
    create table parted_high partition of parted default;
    create table parent (id int primary key, v text);
    create table heir (more int, primary key (id)) inherits (parent);
    create type mood as enum ('sad', 'glad');
    create domain amount as numeric(8, 2) check (value > 0);
    create table typed (id int primary key, v text, mood mood, amount amount, moods mood[]);
    create schema "Odd Schema";
    create table "Odd Schema"."A.b" (id int primary key, v text);
    create table people (id int primary key, ${maskedColumns});
    create table members (site text, id int, ${maskedColumns}, primary key (site, id));
    create table guests (id int, ${maskedColumns});
    ${addRows(1, 100)}`,
  config: {
    tables: ['*.*'],
    filteredTables: { filtered: { where: FILTER } },
    maskSecret: 'pepper',
    dataRules: {
      // The unique rules need a key.
      ...{ 'guests.email': 'hash', 'guests.phone': 'hash', 'guests.token': 'hash' },
      ...Object.fromEntries(MASKED_COLUMNS.map(({ name, rule }) => [name, rule])),
    },
  },
};
