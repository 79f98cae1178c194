import { test } from 'vitest';
import { sabotage } from '../hosts/sabotage.js';
import { movable, SHOP, TABLES } from './move.js';

const move = movable();

test("a database is set up, synced and moved where Aurora's pg_current_wal_lsn raises", async (context) => {
  const db = await move(context, { source: SHOP });
  await sabotage(db.source, 'pg_current_wal_lsn');
  await db.exits(0, ['init', '--config', 'new.json', '--source', db.sourceUrl, '--target', db.targetUrl]);
  for (const args of [['schema', '--full', '--apply'], ['sync'], ['status'], ['reset']]) await db.exits(0, args);
  await db.cutover(0, ...db.byUrl);
  db.source = db.source.session();
  await db.expectAllEqual(TABLES);
});
