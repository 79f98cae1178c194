import { expect, test } from 'vitest';
import { contentsOf, fixture, numbered } from '../support/index.js';

async function expectForecast(db, counts) {
  const before = await contentsOf(db.target);
  expect(await db.sync('--dry-run')).toEqual(counts);
  const { stdout } = await db.exits(0, ['sync', '--dry-run']);
  expect(await contentsOf(db.target)).toEqual(before);
  expect(await db.sync()).toEqual(counts);
  return stdout;
}

test('a dry run tells what would be created, copied, changed and removed, and writes nothing', async () => {
  const db = await fixture({
    source: `create schema shop; create type shop.mood as enum ('glad'); ${numbered('shop.t')} alter table shop.t add m shop.mood`,
    config: { tables: ['shop.*'] },
  });
  expect(await expectForecast(db, { inserted: 10, updated: 0, deleted: 0 })).toMatch(/create/i);
  await db.source.sql(
    `insert into shop.t values (11); update shop.t set v = 'x' where id <= 2; delete from shop.t where id in (3, 4, 5)`,
  );
  await expectForecast(db, { inserted: 1, updated: 2, deleted: 3 });
});

test('a dry run fails where the real one would, and names a schema change without making it', async () => {
  const db = await fixture({ source: numbered('t') });
  await db.sync();
  await db.source.sql('alter table t add tier int default 7');
  const before = await contentsOf(db.target);
  expect(await db.failures('--dry-run')).toEqual({ 'public.t': expect.stringContaining('tier') });
  db.configure({ resyncOnSchemaChange: true });
  expect((await db.exits(0, ['sync', '--dry-run'])).stdout).toContain('tier');
  expect(await contentsOf(db.target)).toEqual(before);
  expect(await db.target.columnNames('t')).toEqual(['id', 'v']);

  await db.source.sql('alter table t drop tier; delete from t where id > 4');
  db.configure({ maxDeletePercentage: 50 });
  expect(await db.failures('--dry-run')).toEqual({ 'public.t': expect.stringContaining("6 of the target's 10") });
});
