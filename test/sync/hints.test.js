import { expect, test } from 'vitest';
import { fixture, NOTHING, numbered, until } from '../support/index.js';

const syncedAt = async (db) =>
  (await db.exits(0, ['status', '--json'])).json.tables.find(({ table }) => table === 'public.large').syncedAt;

/** `sslr -c` once it has looked at `large`, whose counters stand still. `unseen` writes without moving any. */
async function watching(rescanInterval) {
  const db = await fixture({ config: { rescanInterval, waitBetweenJobs: '50ms' } });
  const uncounted = db.source.session();
  await uncounted.sql('set track_counts = off');
  await uncounted.sql(numbered('small') + numbered('large', 20_000));
  await db.sync();
  const copiedAt = await syncedAt(db);
  const daemon = db.spawn(['-c']);
  await until(async () => (await syncedAt(db)) > copiedAt);
  const unseen = (table) => uncounted.sql(`update ${table} set v = v || '+' where id = 1`);
  return { db, daemon, unseen };
}

test('still counters defer a large table but not a small one, do not move syncedAt, and bind no one-shot run', async () => {
  const { db, daemon, unseen } = await watching('1h');
  const passCycles = async () => {
    for (let cycle = 0; cycle < 3; cycle++) await unseen('small').then(() => db.untilEqual('small'));
  };
  await passCycles();
  const before = await syncedAt(db);
  await unseen('large');
  await passCycles();
  expect(await db.target.count(`large where v like '%+'`)).toBe(0);
  expect(await syncedAt(db)).toBe(before);

  expect((await daemon.stop()).code).toBe(0);
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 1 });
  await db.expectEqual('large');
});

test('a counter that moves ends the deferral, and a table that has just changed is not deferred', async () => {
  const { db, unseen } = await watching('1h');
  const writer = db.source.session();
  await writer.sql('delete from large where id = 2');
  // A backend reports its counts as it exits.
  await writer.close();
  await until(async () => (await db.target.count('large where id = 2')) === 0);
  await unseen('large');
  await db.untilEqual('large');
});

test('a change that no counter shows arrives with the rescan, as does the repair of a damaged target', async () => {
  const { db, unseen } = await watching('500ms');
  await db.target.sql('delete from large where id = 5');
  await unseen('large');
  await db.untilEqual('large');
});
