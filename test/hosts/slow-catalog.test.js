import { test } from 'vitest';
import { fixture } from '../support/index.js';

test('a catalog query that keeps the source busy for long is not taken for a dead connection', async () => {
  const db = await fixture({ source: 'create table t (id int primary key); insert into t values (1)' });
  // The first query of a session calls this. After ten silent seconds, sslr asks whether its backend is at work.
  await db.source.sql(`
    alter function pg_catalog.getdatabaseencoding rename to real_encoding;
    create function pg_catalog.getdatabaseencoding() returns name language sql
    as $$ select 'UTF8'::name from pg_sleep(13) $$`);
  await db.exits(0, ['schema', '--apply']);
});
