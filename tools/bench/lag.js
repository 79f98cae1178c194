// Commits at a steady rate, and measures how long each write takes to reach the target.
import { setTimeout as sleep } from 'node:timers/promises';
import { Session } from '../../test/support/database.js';

const COMMIT_EVERY_MS = 100;
/**
 * The lag of the first commits is not counted. A quiet table that is not probed waits a second for the source's
 * counters, which would make the small table an easy one to match.
 */
const WARM_UP_COMMITS = 20;
const PATIENCE_MS = 300_000;

/** Looks for the writes of one kind on the target, and gives the milliseconds that each took to arrive. */
async function watch(pair, pending, lookEveryMs, isWriting) {
  const target = new Session(pair.login('target'));
  const lags = [];
  try {
    while (isWriting() || pending.length > 0) {
      const asked = [...pending];
      const [found] =
        asked.length > 0 ? await target.sql(`select array[${asked.map(({ arrived }) => arrived).join()}] as all`) : [];
      for (const write of asked.filter((_, n) => found.all[n])) {
        lags.push(performance.now() - write.at);
        pending.splice(pending.indexOf(write), 1);
      }
      if (performance.now() - pending[0]?.at > PATIENCE_MS)
        throw new Error(`This never came true: ${pending[0].arrived}`);
      await sleep(lookEveryMs);
    }
    return lags;
  } finally {
    await target.close();
  }
}

/**
 * Commits ten times a second. `writesAt(n)` gives the writes of the nth commit as `{ kind: { sql, arrived } }`, where
 * `arrived` is a condition on the target. `lookEveryMs` has the kinds. Resolves to the lags of each kind.
 */
export async function measureLag(pair, { seconds, writesAt, lookEveryMs, afterWrites }) {
  const source = new Session(pair.login('source'));
  const pending = Object.fromEntries(Object.keys(lookEveryMs).map((kind) => [kind, []]));
  let writing = true;
  async function write() {
    const start = performance.now();
    for (let n = 0; n < (seconds * 1000) / COMMIT_EVERY_MS; n++) {
      await sleep(start + n * COMMIT_EVERY_MS - performance.now());
      const writes = Object.entries(writesAt(n));
      await source.sql(writes.map(([, { sql }]) => sql).join(';'));
      if (n < WARM_UP_COMMITS) continue;
      for (const [kind, { arrived }] of writes) pending[kind].push({ arrived, at: performance.now() });
    }
    await afterWrites();
  }
  const watchers = Object.keys(pending).map(async (kind) => [
    kind,
    await watch(pair, pending[kind], lookEveryMs[kind], () => writing),
  ]);
  try {
    const [, ...lags] = await Promise.all([write().finally(() => (writing = false)), ...watchers]);
    return Object.fromEntries(lags);
  } finally {
    await source.close();
  }
}
