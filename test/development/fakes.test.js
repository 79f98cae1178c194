import { expect, test } from 'vitest';
import { loadConfig } from '../../dist/index.js';
import { URLS } from '../config/support.js';
import { fixture, NOTHING, proxyFor, tablesOf } from '../support/index.js';

const FORMS = {
  fake_first_name: /^[A-Z][A-Za-z]+$/,
  fake_last_name: /^[A-Z][A-Za-z]+$/,
  fake_name: /^[A-Z][A-Za-z]+ [A-Z][A-Za-z]+$/,
  fake_email: /^[a-z]+\.[0-9a-f]{16}@example\.org$/,
  fake_phone: /^\d{3}-555-01\d\d$/,
  fake_street: /^\d+ [A-Z]\w+ [A-Z]\w+$/,
  fake_city: /^[A-Z][A-Za-z]+$/,
  fake_postcode: /^\d{5}$/,
  fake_company: /^[A-Z]\w+-[A-Z]\w+ [A-Za-z ]+$/,
  fake_text: /^[A-Z][a-z]+( [a-z]+){5}\.$/,
};
const FAKES = Object.keys(FORMS);
const eachFake = (sql) => FAKES.map(sql).join(', ');
const SECRET = { maskSecret: 'pepper' };

/** A table `t` with a row for each value, whose column `v` has the rule. Gives the fixture after a sync that verifies. */
async function masked(type, values, rule, more = '') {
  const db = await fixture({
    source: `${more}; create table t (id int generated always as identity primary key, v ${type});
      insert into t (v) values ${values.map((value) => `(${value})`).join()}`,
    config: { ...SECRET, dataRules: { v: rule } },
  });
  await db.sync();
  await db.exits(0, ['verify']);
  return db;
}

const valuesOf = (db, sql = 'v') => db.target.column(`select ${sql} from t order by id`);

test('each fake has its form, is the same in every table and pass, and no raw value crosses the wire', async () => {
  const db = await fixture({
    source: `
      create table a (id int primary key, ${eachFake((name) => `${name} text`)});
      insert into a select n, ${eachFake(() => `case when n > 1 then 'RAW ' || n end`)} from generate_series(1, 500) n;
      create table b (id int, ${eachFake((name, at) => `${name} ${at % 2 ? 'varchar(50)' : 'char(50)'}`)});
      insert into b table a`,
    config: { ...SECRET, dataRules: Object.fromEntries(FAKES.map((name) => [name, name])) },
  });
  const proxy = await proxyFor(db, 'source', { record: true });
  await db.sync();
  for (const [name, form] of Object.entries(FORMS)) {
    const [nothing, ...values] = await db.target.column(`select ${name} from a order by id`);
    expect(nothing, name).toBeNull();
    expect(values.filter((value) => !form.test(value))).toEqual([]);
    expect(new Set(values).size, name).toBeGreaterThan(name === 'fake_email' ? 498 : 250);
    expect(await db.target.count(`a join b using (id) where a.${name} = b.${name}::text`), name).toBe(499);
  }
  await db.source.sql('update a set id = id');
  expect(await db.sync()).toEqual(NOTHING);
  await db.exits(0, ['verify']);
  expect(proxy.recorded('toClient').toString('latin1')).not.toContain('RAW');

  // Users' copies hold these values, so no release may give others.
  expect(await db.target.value(`select concat_ws('|', ${eachFake((name) => name)}) from a where id = 2`)).toBe(
    'Moriah|Windler|Samuel Luettgen|diamond.7862e4a500adc5f3@example.org|243-555-0110|4141 Haag Field|Beahanshire|59581|Littel-Davis LLC|Desino aggero utrum stips confido abduco.',
  );
  const before = await db.target.column('select fake_name from a order by id');
  db.configure({ maskSecret: 'salt', resyncOnSchemaChange: true });
  await db.sync();
  const after = await db.target.column('select fake_name from a order by id');
  expect(after.filter((name, at) => name !== null && name === before[at]).length).toBeLessThan(3);
});

test('a fake is never the raw value, and numbers get numbers', async () => {
  const db = await fixture({
    source: `create table t (id int primary key, zip int, phone bigint);
      insert into t select n, n, n from generate_series(10000, 99999) n`,
    config: { maskSecret: 'secret 2', dataRules: { zip: 'fake_postcode', phone: 'fake_phone' } },
  });
  await db.sync();
  expect(await db.target.count('t where zip = 99999')).toBeGreaterThan(0);
  expect(
    await db.target.count(`t where zip = id or zip not between 10000 and 99999 or phone::text !~ '^[0-9]{3}55501..$'`),
  ).toBe(0);
});

test.each([
  ['varchar(38)', 'fake_email', /room for 39 characters/],
  ['int', 'fake_name', /type integer/],
  ['int', 'fake_phone', /10 digits/],
  ['int', { partial: { keepEnd: 1 } }, /type integer/],
  ['text', { noise: 0.1 }, /moves numbers/],
  ['date', { noise: '1h' }, /less than a day/],
  ['int', { noise: '1d' }, /moves dates/],
  ['text', { json: { a: 'null' } }, /json or jsonb/],
  ['jsonb', { json: { a: { statement: '1) or (2' } } }, /not one SQL expression/],
  ['text not null', { when: 'id > 0', then: 'fake_name', else: null }, /NOT NULL/],
  ['text', { when: 'missing > 0', then: 'null', else: 'null' }, /missing.*dataRules/],
])('%s refuses %j before anything is written', async (type, rule, message) => {
  const db = await fixture({
    source: `create table t (id int primary key, v ${type})`,
    config: { ...SECRET, dataRules: { v: rule } },
  });
  expect((await db.failures())['public.t']).toMatch(message);
  expect(await tablesOf(db.target)).toEqual([]);
});

test('a fake needs the secret wherever it stands, and noise without one gets a warning', async () => {
  const db = await fixture({
    source: `create table t (id int primary key, v jsonb, n int); insert into t values (1, '{}', 1000000)`,
    config: { dataRules: { v: { json: { a: { when: 'true', then: 'untouched', else: 'fake_city' } } } } },
  });
  expect((await db.failures())['public.t']).toContain('maskSecret');
  db.configure({ dataRules: { n: { noise: 0.5 } } });
  expect((await db.exits(0, ['sync'])).stderr).toMatch(/noise.*maskSecret/);
  expect(await valuesOf(db, 'n')).not.toEqual([1000000]);
});

test.each([
  [{ when: 'true', then: 'null' }, /when, then and else/],
  [{ partial: { keepend: 4 } }, /keepStart and keepEnd/],
  [{ partial: { keepEnd: -1 } }, /keepStart and keepEnd/],
  [{ noise: 10 }, /0\.1 for a tenth/],
  [{ noise: '30' }, /"30d"/],
  [{ json: {} }, /paths and their rules/],
  [{ json: { '$.a': 'null' } }, /is not a path/],
  [{ json: { 'items[*].a': 'null' } }, /is not a path/],
  [{ json: { a: 'fake_mail' } }, /"a".*fake_email/],
])('the config refuses %j', async (rule, message) => {
  await expect(loadConfig(null, { ...URLS, tables: ['t'], dataRules: { v: rule } })).rejects.toThrow(message);
});

test('a secret that ends in a carriage return gets a warning', async () => {
  const { warnings } = await loadConfig(null, { ...URLS, tables: ['t'], maskSecret: 'pepper\r' });
  expect(warnings).toEqual([expect.stringContaining('carriage return')]);
});

test('partial keeps the ends, and hides a short value whole', async () => {
  const db = await masked('varchar(16)', ["'4111111111111234'", "'äöü1234é'", "'12345'", "''", 'null'], {
    partial: { keepStart: 1, keepEnd: 4 },
  });
  expect(await valuesOf(db)).toEqual(['4***********1234', 'ä***234é', '*****', '', null]);
});

const spread = (sql) => Array.from({ length: 200 }, (_, n) => sql(n + 1));

test.for([
  ['smallint', ['32767', '32766', '32765', '-32768', '-32767']],
  ['bigint', ['9223372036854775807', '9223372036854775806', '-9223372036854775807']],
  ['numeric(6,2)', ['9999.99', '9999.98', '-9999.99', '0.01', "'NaN'"]],
  ['numeric', ['1e300', '1.000001', "'NaN'"]],
  ['real', ['3.4e38', '1e-44', "'Infinity'", "'NaN'"]],
  ['double precision', ['1.1e308', '1e-320', "'-Infinity'", "'NaN'"]],
  ['money', ['92233720368547758']],
])('noise keeps a %s within its share and its type', async ([type, edges]) => {
  const db = await masked(type, [...spread((n) => n * 40 + 1000), ...edges, '0', 'null'], { noise: 0.2 });
  const numbers = async (side) =>
    (await side.column(`select v${type === 'money' ? '::numeric' : ''}::text from t order by id`)).map(
      (text) => text && Number(text),
    );
  const [raw, moved] = [await numbers(db.source), await numbers(db.target)];
  const shares = raw.map((value, at) => (Object.is(value, moved[at]) ? 0 : moved[at] / value - 1));
  expect(shares.filter((share) => !(Math.abs(share) <= 0.2000001))).toEqual([]);
  expect(shares.filter((share) => share > 0.1).length).toBeGreaterThan(25);
  expect(shares.filter((share) => share < -0.1).length).toBeGreaterThan(25);
});

test.for(['date', 'timestamp(0)', 'timestamptz'])('noise moves every %s within its span', async (type) => {
  const edges = ["'infinity'", "'294276-12-30'", "'4713-01-01 BC'", 'null'];
  const db = await masked(type, [...spread((n) => `date '2020-01-01' + ${n}`), ...edges], { noise: '3d' });
  const days = (side) => side.column('select extract(epoch from v)::float8 / 86400 from t where id <= 200 order by id');
  const raw = await days(db.source);
  const steps = (await days(db.target)).map((day, at) => day - raw[at]);
  expect(steps.filter((step) => step === 0 || Math.abs(step) > 3)).toEqual([]);
  expect([Math.min(...steps) < -2, Math.max(...steps) > 2]).toEqual([true, true]);
  await db.expectEqual('(select * from t where id > 200) t');
});

test.for(['jsonb', 'json'])('paths in %s are masked where they exist, and nothing else changes', async (type) => {
  const documents = [
    {
      customer: { email: 'RAW@x.com', id: 7, tier: 'gold' },
      items: [{ note: 'RAW', n: 1 }, { n: 2 }, 5, { note: null }],
    },
    { customer: { email: { work: 'RAW' } }, items: { a: { note: ['RAW'] } }, 'a.b': 'RAW', list: ['RAW', 'stays'] },
    { paid: 100.5, born: '1990-02-30T10:00:00Z', vip: { secret: 'RAW', shown: 1 } },
    { paid: 'RAW', born: 'RAW', customer: 'none', items: [] },
    [1, {}],
    'text',
    null,
  ];
  const rule = {
    json: {
      ...{ 'customer.email': 'fake_email', 'customer.id': 'hash', 'items.*.note': { value: 'gone' }, '"a.b"': null },
      ...{ 'list.0': { statement: `'row ' || id` }, paid: { noise: 0.5 }, born: { noise: '10d' } },
      ...{ 'vip.shown': 'untouched', 'vip.*': { when: 'id = 3', then: { partial: {} }, else: 'untouched' } },
    },
  };
  const db = await masked(type, [...documents.map((each) => `'${JSON.stringify(each)}'`), 'null'], rule);
  const email = expect.stringMatching(FORMS.fake_email);
  const found = (await valuesOf(db, 'v::text')).map((text) => text && JSON.parse(text));
  expect(found).toEqual([
    {
      customer: { email, id: expect.any(Number), tier: 'gold' },
      items: [{ note: 'gone', n: 1 }, { n: 2 }, 5, { note: 'gone' }],
    },
    { customer: { email }, items: { a: { note: 'gone' } }, 'a.b': null, list: ['row 2', 'stays'] },
    {
      paid: expect.any(Number),
      born: expect.stringMatching(/^1990-0[23]-\d\dT10:00:00Z$/),
      vip: { secret: '***', shown: 1 },
    },
    { paid: null, born: null, customer: 'none', items: [] },
    ...documents.slice(4),
    null,
  ]);
  expect([found[0].customer.id === 7, found[2].paid === 100.5]).toEqual([false, false]);
});

test('a value in a document gets the fake that it gets in a column, and odd escapes do not raise', async () => {
  const db = await fixture({
    source: String.raw`create table t (id int primary key, email text, v json);
      insert into t values (1, 'a@b.c', '{"email": "a@b.c", "odd": "x\u0000\ud800y \\u0000 \ud83d\ude00"}')`,
    config: { ...SECRET, dataRules: { email: 'fake_email', v: { json: { email: 'fake_email' } } } },
  });
  await db.sync();
  const [{ email, v }] = await db.target.sql('table t');
  expect(v).toEqual({ email, odd: 'xy \\u0000 😀' });
});

test('a condition chooses the rule, and is followed when it turns with no write to the row', async () => {
  const rule = { when: 'id in (select id from staff)', then: 'untouched', else: { value: 'hidden' } };
  const db = await masked('text', ["'a'", "'b'"], rule, 'create table staff as select 1 as id');
  expect(await valuesOf(db)).toEqual(['a', 'hidden']);
  await db.source.sql('update staff set id = 2');
  await db.sync();
  expect(await valuesOf(db)).toEqual(['hidden', 'b']);
});

test('a document that was encoded twice is hidden whole', async () => {
  const db = await masked('jsonb', [`to_jsonb('{"a": "RAW"}'::text)`, `'"[plain]"'`], { json: { a: 'fake_name' } });
  expect(await valuesOf(db, 'v::text')).toEqual(['null', '"[plain]"']);
});
