import { expect, test } from 'vitest';
import { SHOP, TABLES, WRITE } from '../cutover/move.js';
import { assertEqual } from '../support/equality.js';
import { needChinook } from '../support/index.js';
import { startProxy } from '../support/proxy.js';
import { appDatabase, blocksOf, hostedServer, reader } from './guide.js';

test('a reporting replica, with its recipes', async (context) => {
  const [db, reports] = await Promise.all([hostedServer(context), hostedServer(context, { newest: true })]);
  const app = await appDatabase(db, 'shop', SHOP);
  const { sh, jsonc } = blocksOf('reporting-replica.md');
  const run = reader(context, { servers: { db, reports }, config: jsonc[0] });
  expect((await run(...sh)).stdout).toMatch(/Ready to sync.*orders +replicating.*orders +equal/s);

  const analyst = reports.as('analyst', 'change-me-three', 'shop_reports');
  const stamped = await analyst.value('select max(synced_at)::text from orders');
  await app.sql(`update orders set customer = 2 where id in (1, 2); delete from orders where id = 3; ${WRITE};
    create table later as select 1 as id; alter table customers add nick text default 'x'`);
  await run('sslr sync; sslr verify');
  for (const table of ['customers', 'later']) await assertEqual(app, analyst, table);
  expect(await analyst.column(`select id::int from orders where synced_at > '${stamped}' order by id`)).toEqual([
    1, 21,
  ]);
  expect(await analyst.column(`select old_row ->> 'id' from deleted_rows`)).toEqual(['3']);

  await app.sql('truncate orders');
  await run('sslr sync');
  await app.sql(WRITE);
  await run('sslr sync');
  await app.sql('delete from orders');
  await run('sslr sync');
  expect(await analyst.count('deleted_rows')).toBe(22);
});

test('a development copy: a tenth of Chinook, whole and masked', async (context) => {
  const [db, local] = await Promise.all([hostedServer(context), hostedServer(context)]);
  const source = await appDatabase(db, 'chinook', needChinook(context));
  const proxy = await startProxy(db, { record: true });
  context.onTestFinished(() => proxy.close());
  const { sh, jsonc } = blocksOf('development-copies.md');
  const env = { PGHOST: local.host, PGPORT: local.port, PGUSER: 'admin' };
  const run = reader(context, { servers: { db: proxy }, config: jsonc[0], env });
  await run(...sh);

  const target = local.as('admin', 'admin', 'chinook_dev');
  const customers = await target.column('select customer_id from customer');
  expect(customers).toHaveLength(6);
  const invoices = `invoice_id in (select invoice_id from invoice where customer_id in (${customers.join()}))`;
  await assertEqual(source, target, 'invoice', { where: invoices, columns: ['invoice_id', 'total'] });
  await assertEqual(source, target, 'invoice_line', { where: invoices });
  await assertEqual(source, target, 'track', {
    where: `track_id in (select track_id from invoice_line where ${invoices})`,
  });
  expect(await target.count(`pg_constraint where contype = 'f' and convalidated`)).toBe(9);
  expect(await target.count('invoice join customer using (customer_id) where billing_address <> address')).toBe(0);
  const people = ['customer', 'employee']
    .map((table) => `select unnest(array[email, phone, fax, address, first_name || ' ' || last_name]) from ${table}`)
    .join(' union ');
  const [real, copied, wire] = [await source.column(people), await target.column(people), proxy.recorded('toClient')];
  expect(real.filter((value) => value && (copied.includes(value) || wire.includes(value)))).toEqual([]);

  const { tables } = (await run('sslr sync --adopt --json')).json;
  expect(tables.filter(({ inserted, updated, deleted }) => inserted + updated + deleted > 0)).toEqual([]);
});

test('an upgrade, and the ways back from it', async (context) => {
  const [old, fresh] = await Promise.all([hostedServer(context), hostedServer(context, { newest: true })]);
  await appDatabase(old, 'shop', `${SHOP} select lo_from_bytea(42, 'scan'); grant select on large object 42 to public`);
  const { sh, jsonc } = blocksOf('upgrade.md');
  const [abort, follow, goHome, discard] = blocksOf('cutover.md').sh;
  const run = reader(context, { servers: { old, new: fresh }, config: jsonc[0] });
  const [before, after] = [() => old.as('app', 'app', 'shop'), () => fresh.as('app', 'the-same-as-before', 'shop')];

  const { stdout, stderr } = await run(...sh.slice(0, -1), abort, sh.at(-1));
  expect(stderr).toContain(`Now serving from 127.0.0.1:${fresh.port}`);
  expect(stdout).toContain('The cutover was completed');
  for (const table of TABLES) await assertEqual(before(), after(), table);
  expect(await after().value(`select encode(lo_get(42), 'escape')`)).toBe('scan');
  expect(await after().value(`select tableowner from pg_tables where tablename = 'orders'`)).toBe('app');
  await expect(before().sql(WRITE)).rejects.toThrow('read-only');

  await after().sql(WRITE);
  expect((await run(follow, goHome)).stderr).toContain(`Serving from 127.0.0.1:${old.port} again`);
  expect(await before().value(`${WRITE} returning id::int`)).toBe(22);

  await run('sslr reset --yes', sh.at(-1));
  await expect(before().sql(WRITE)).rejects.toThrow('read-only');
  await run(discard);
  await before().sql(WRITE);
});
