// For any schema that pg_dump and psql can move, `schema --full --apply` and a cutover give the same one.
import path from 'node:path';
import { expect, test } from 'vitest';
import { dumpOf } from '../support/dumps.js';
import { administer, mustRun, start, urlOf } from '../support/index.js';
import { propertyRuns } from '../support/properties.js';
import { movable } from './move.js';
import { randomSchema } from './random-schema.js';

const move = movable();

const { seed, numRuns } = propertyRuns(Number(process.env.SSLR_TEST_SCHEMAS ?? 4));
/** These have found faults: an invalid index without partitions, and a primary key under a unique index. */
const KEPT = ['2.26', '2.50', '2.54'];
const CASES = new Set([...KEPT, ...Array.from({ length: numRuns }, (_, n) => `${seed}.${n}`)]);

const TABLES = `select oid::regclass::text from pg_class where relkind = 'r' and relnamespace::regnamespace::text !~ '^(pg_|information)'`;

test.for([...CASES])('the random schema %s, made in two goes', async (name, context) => {
  const db = await move(context);
  const [ours, theirs] = ['ours', 'theirs'].map((who) => `${db.reader.database}_${who}`);
  await administer(db.server, `create database ${ours}`, `create database ${theirs}`);
  const [oursUrl, theirsUrl] = [ours, theirs].map((database) => urlOf(db.server, { database }));
  db.configure({ target: oursUrl, resyncOnSchemaChange: true });
  db.target = db.target.session({ ...db.server, database: ours });

  const grow = randomSchema(name, db.source);
  const statements = await grow(30);
  context.onTestFailed(() => console.log(statements.join(';\n')));
  await db.exits(0, ['schema', '--full', '--apply']);
  await db.sync();
  statements.push('-- The second go', ...(await grow(15)));

  const tool = (program) => path.join(db.server.bin, program);
  const { stdout: input } = await mustRun(tool('pg_dump'), [db.source.url]);
  const restored = await start(tool('psql'), ['-Xq', '-v', 'ON_ERROR_STOP=1', theirsUrl], { input }).exited;
  // pg_dump itself fails on a few schemas.
  if (restored.code !== 0) return expect(restored.stderr).toContain('ERROR');

  expect((await db.exits(0, ['schema', '--full', '--apply'])).stderr).not.toContain('still differ');
  await db.cutover(0, ...db.byUrl);
  expect(await dumpOf(db.server.bin, oursUrl)).toBe(await dumpOf(db.server.bin, theirsUrl));
  db.source = db.source.session();
  await db.expectAllEqual(await db.source.column(TABLES));
});
