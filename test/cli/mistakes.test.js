import { expect, test } from 'vitest';
import { fixture, freePort, urlOf } from '../support/index.js';
import { SHOP } from './support.js';

test('ordinary mistakes are named by check and by sync, with no password and no stack', async () => {
  const db = await fixture({ source: `${SHOP} create table payroll (id int primary key)` });
  await db.source.sql(`revoke all on payroll from ${db.reader.user}`);
  const guest = { ...db.target.login, user: `${db.target.login.user}_guest` };
  await db.targetAdmin.sql(
    `create role ${guest.user} login password '${guest.password}'; revoke create on schema public from public`,
  );
  const source = (changes) => ({ source: urlOf(db.reader, changes) });
  const port = await freePort();
  const mistakes = [
    ['wrong port', source({ port }), new RegExp(`source.*${port}.*refused`, 'i')],
    ['wrong password', source({ password: 'hunter2' }), /source.*password/],
    ['no password', source({ password: '' }), /source.*PGPASSWORD/s],
    ['wrong database', { target: urlOf(db.target.login, { database: 'shopp' }) }, /target.*"shopp" does not exist/],
    ['TLS that the server lacks', { source: `${db.sourceUrl}?sslmode=require` }, /source.*TLS/],
    ['wrong table', { tables: ['ordres'] }, /no table public.ordres.*Did you mean public.orders/s],
    ['no SELECT', { tables: ['payroll'] }, new RegExp(`GRANT SELECT ON .*payroll.* TO "?${db.reader.user}`, 'i')],
    ['wrong filter', { filteredTables: { orders: { where: 'totl > 5' } } }, /public.orders.*"totl" does not exist/],
    ['no CREATE on the target', { target: urlOf(guest) }, /target.*CREATE/is],
    ['one database twice', { source: db.targetUrl }, /same database|one database/],
  ];
  const good = { ...db.config, tables: ['orders'] };
  async function make([name, settings, cause]) {
    const file = db.write(`${name}.json`, JSON.stringify({ ...good, ...settings }));
    const [check, sync] = await Promise.all([db.exits(4, ['check', '-cfg', file]), db.exits(3, ['-cfg', file])]);
    for (const output of [check.stdout, sync.stderr]) {
      expect(output, name).toMatch(cause);
      expect(output, name).not.toMatch(new RegExp(`hunter2|${db.reader.password}|${guest.password}|\n +at `));
    }
  }
  // A refused connection is tried again for some seconds, which the others need not wait for.
  await Promise.all([
    make(mistakes.shift()),
    mistakes.reduce((before, next) => before.then(() => make(next)), Promise.resolve()),
  ]);
  expect(await db.target.exists('orders')).toBe(false);
  await db.targetAdmin.sql(`drop role ${guest.user}`);
});
