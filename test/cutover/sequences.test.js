import { expect, test } from 'vitest';
import { fixture } from '../support/index.js';

const SCHEMA = `
  create table orders (id serial primary key);
  create table "Odd's" (id bigint generated always as identity primary key);
  create sequence down increment -1;
  create table debts (id int primary key default nextval('down'));
  create sequence tickets;`;

const next = (session, names) => session.column('select nextval(name)::int from unnest($1::text[]) name', [names]);

test('sync gives the sequences of the target the same next values, and never moves one back', async () => {
  const db = await fixture({ source: SCHEMA, target: SCHEMA });
  const names = ['orders_id_seq', `"Odd's_id_seq"`, 'down', 'tickets'];
  await db.source.sql(`
    insert into orders select from generate_series(1, 5); insert into "Odd's" default values;
    insert into debts select from generate_series(1, 3); select setval('tickets', 40, false);`);
  await db.sync('--deletes-only');
  expect(await db.target.value('select is_called from orders_id_seq')).toBe(false);
  await db.sync();
  expect(await next(db.target, names)).toEqual([6, 2, -4, 40]);

  await db.target.sql(`select setval('orders_id_seq', 100), setval('down', -100)`);
  await db.source.sql(`select setval('tickets', 70)`);
  db.configure({ syncSequences: false });
  await db.sync();
  expect(await next(db.target, ['tickets'])).toEqual([41]);
  db.configure({ syncSequences: undefined });
  await db.sync();
  expect(await next(db.target, names)).toEqual([101, 3, -101, 71]);
});

test('a sequence is found by its column, and one that cannot be read or set costs only a warning', async () => {
  const db = await fixture({
    source: `${SCHEMA} select setval('orders_id_seq', 7), setval('tickets', 500), setval('down', -9);`,
    target: `create table sales (id serial primary key); create sequence tickets maxvalue 10; create sequence down increment -1`,
    config: { tableOptions: { orders: { target: 'sales' } } },
  });
  await db.source.sql(`revoke select on down from ${db.reader.user}`);
  const { stderr } = await db.exits(0, ['sync']);
  expect(stderr.split(`GRANT SELECT ON SEQUENCE public.down TO ${db.reader.user};`)).toHaveLength(2);
  expect(stderr).toContain('public.tickets was not advanced');
  expect(await next(db.target, ['sales_id_seq', 'down', 'tickets'])).toEqual([8, -1, 1]);
});

test('the source is not asked for sequences that the target lacks', async () => {
  const db = await fixture({ source: SCHEMA });
  const { stderr } = await db.exits(0, ['sync'], { env: { LOG_LEVEL: 'debug' } });
  expect(stderr).toMatch(/target: .*pg_sequence/);
  expect(stderr).not.toMatch(/source: .*pg_sequence/);
});
