// What tests import. Whatever is made here goes when the running test ends. Tools, which run without vitest, import
// the other files of this directory instead.
import { afterAll, expect, inject, onTestFinished } from 'vitest';
import { startCluster } from './cluster.js';
import { urlOf } from './database.js';
import { createPair } from './pair.js';
import { startProxy } from './proxy.js';

export { administer, Session, urlOf } from './database.js';
export { rowsOf } from './equality.js';
export { contentsOf, numbered, tablesOf, versionsOf } from './tables.js';
export { mustRun, runSslr, SSLR, start, startSslr } from './process.js';
export { freePort, scratchDirectory, unprivileged } from './scratch.js';
export { needChinook, needTool } from './tools.js';
export { until } from './until.js';

/** What `sync` gives for a sync that wrote nothing. */
export const NOTHING = { inserted: 0, updated: 0, deleted: 0 };

/** See `createPair`. The shared servers are used, save where `sourceServer` or `targetServer` gives a private one. */
export async function fixture({ sourceServer, targetServer, ...options } = {}) {
  const shared = inject('servers');
  const servers = { source: sourceServer ?? shared.source, target: targetServer ?? shared.target };
  // The tests of the command line always run the executable itself.
  const warm = inject('warm') && !expect.getState().testPath.includes('/test/cli/');
  const pair = await createPair(servers, { ...options, warm });
  onTestFinished(() => pair.close({ drop: !sourceServer && !targetServer }));
  return pair;
}

function startLikeSource(options) {
  return startCluster({ bin: process.env.SSLR_TEST_SOURCE_BIN || undefined, ...options });
}

/** See `startCluster`. By default it has the shared source's version. */
export async function privateCluster(options) {
  const cluster = await startLikeSource(options);
  onTestFinished(() => cluster.destroy());
  return cluster;
}

/**
 * A cluster for all tests of a file, to be awaited at its top, on which no one else has a transaction open. Ids belong
 * to the cluster: on a shared one, other tests' transactions widen the window of rows that count as recently written.
 */
export async function quietCluster() {
  const cluster = await startLikeSource({ settings: { autovacuum: 'off' } });
  afterAll(() => cluster.destroy());
  return cluster;
}

/** Puts a proxy (see `startProxy`) between sslr and the `source` or the `target` of a fixture, and updates sslr.json. */
export async function proxyFor(db, side, options) {
  const login = side === 'source' ? db.reader : db.target.login;
  const proxy = await startProxy(login, options);
  onTestFinished(() => proxy.close());
  db.configure({ [side]: urlOf(login, { host: proxy.host, port: proxy.port }) });
  return proxy;
}
