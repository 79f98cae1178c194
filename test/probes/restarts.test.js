import fs from 'node:fs';
import { expect, test } from 'vitest';
import { fixture, mustRun, NOTHING, numbered, privateCluster } from '../support/index.js';
import { arrives, counted, follow } from './support.js';

test('trustRestarts keeps the cursor through a restart, but not for an unlogged table', async () => {
  const sourceServer = await privateCluster();
  const source = numbered('t') + numbered('fleeting').replace('create table', 'create unlogged table');
  const db = await fixture({ sourceServer, source, config: { trustRestarts: true } });
  await db.sync();
  // Only a comparison of all rows can find this.
  await db.target.sql(`update t set v = 'altered' where id = 1`);
  await db.source.sql(`update t set v = 'new' where id = 2; checkpoint`);
  await sourceServer.crash();
  await sourceServer.start();
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 1, deleted: 10 });

  await sourceServer.restart();
  expect(await db.sync()).toEqual(NOTHING);
  db.configure({ trustRestarts: false });
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 1 });
});

test.each([
  ['ids that went backwards', `snapshot = '900000:900000:'`],
  [
    'another timeline',
    `detail = jsonb_set(detail, '{epoch}', to_jsonb(replace(detail ->> 'epoch', ' 00000001 ', ' 00000002 ')))`,
  ],
])('trustRestarts does not trust %s', async (_, assignment) => {
  const db = await fixture({ source: numbered('t'), config: { trustRestarts: true } });
  await db.sync();
  await db.target.sql(`update t set v = 'altered' where id = 1; update __sslr_state set ${assignment}`);
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 1 });
});

test('trustRestarts does not trust a source that has lost a commit which only a probe had brought', async () => {
  const sourceServer = await privateCluster();
  const config = { trustRestarts: true, tableOptions: { t: { probe: true } }, scanInterval: '1h' };
  const db = await fixture({ sourceServer, source: numbered('t'), config });
  await db.sync();
  const backup = `${sourceServer.dataDir}.backup`;
  await sourceServer.stop();
  await mustRun('cp', ['-a', sourceServer.dataDir, backup]);
  await sourceServer.start();
  await counted(db, `${'begin; select txid_current(); commit;'.repeat(50)} update t set v = 'lost' where id = 10`);
  const daemon = follow(db);
  await arrives(db, `v = 'lost'`);
  await daemon.stop();

  await sourceServer.stop();
  fs.rmSync(sourceServer.dataDir, { recursive: true });
  fs.renameSync(backup, sourceServer.dataDir);
  await sourceServer.start();
  expect(await db.sync()).toEqual({ ...NOTHING, updated: 1 });
});
