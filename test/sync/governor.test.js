import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { Governor } from '../../src/source/governor.ts';
import { fixture, numbered } from '../support/index.js';

// The fake clock does not reach this module by itself.
vi.mock('node:timers/promises', () => ({
  setTimeout: (ms, value, { signal } = {}) =>
    new Promise((resolve, reject) => {
      setTimeout(resolve, Math.ceil(ms));
      if (signal) signal.onabort = () => reject(new Error('aborted'));
    }),
}));

describe('on a simulated clock', () => {
  beforeEach(() => void vi.useFakeTimers());
  afterEach(() => void vi.useRealTimers());

  const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
  const finish = async (work) => (await Promise.all([work, vi.runAllTimersAsync()]))[0];

  function governed(percentage) {
    const stop = new AbortController();
    const governor = new Governor(percentage, stop.signal);
    const zero = performance.now();
    const now = () => performance.now() - zero;
    const ran = [];
    const statement = (ms) =>
      governor.run(async () => {
        ran.push({ start: now(), end: now() + ms });
        await pause(ms);
      });
    return { governor, stop, now, ran, statement, starts: () => ran.map(({ start }) => start) };
  }

  test.each([10, 25, 75])('three connections together get %i percent, of the run and of any 10 s', async (cap) => {
    const { governor, now, ran, statement } = governed(cap);
    const connection = async (ms) => {
      while (now() < 30_000) await statement(ms);
    };
    const end = await finish(Promise.all([3, 60, 250].map(connection)).then(() => governor.settle().then(now)));

    const busy = (from, to) =>
      ran.reduce((sum, each) => sum + Math.max(0, Math.min(each.end, to) - Math.max(each.start, from)), 0);
    expect(governor.seconds).toBeCloseTo(busy(0, end) / 1000);
    expect((100 * busy(0, end)) / end).toBeLessThan(cap + 0.1);
    expect((100 * busy(0, end)) / end).toBeGreaterThan(cap - 1);
    expect(Math.max(...ran.map(({ start }) => busy(start, start + 10_000) / 100))).toBeLessThan(cap + 3);
  });

  test('idle time buys no burst', async () => {
    const { statement, starts } = governed(10);
    await finish(statement(100).then(() => pause(59_900)));
    await finish(Promise.all([statement(100), statement(100), statement(100)]));
    const [, first, ...others] = starts();
    expect(others).toEqual([first + 1000, first + 2000]);
  });

  test('at 100 percent statements overlap, and each is counted', async () => {
    const { governor, statement, starts } = governed(100);
    await finish(Promise.all([statement(100), statement(300)]));
    expect(starts()).toEqual([0, 0]);
    expect(governor.seconds).toBeCloseTo(0.4);
  });

  test('what must not wait runs at once, and is paid for', async () => {
    const { governor, now, statement, starts } = governed(10);
    const work = async () => {
      await statement(100);
      await governor.runAtOnce(() => pause(2));
      expect(now()).toBe(102);
      await statement(1);
    };
    await finish(work());
    expect(starts()).toEqual([0, 1020]);
  });

  test("the network's time is not charged to the source", async () => {
    const { governor, statement } = governed(50);
    await finish(governor.runAtOnce(() => pause(42)));
    const before = governor.seconds;
    await finish(statement(140));
    expect(governor.seconds - before).toBeCloseTo(0.1);
  });

  test('a statement that hangs lets others run, and one that fails is paid for', async () => {
    const { governor, statement, starts } = governed(50);
    await finish(Promise.all([statement(60_000), statement(10)]));
    expect(starts()).toEqual([0, 2000]);

    const before = governor.seconds;
    const failing = governor.run(() => pause(100).then(() => Promise.reject(new Error('refused'))));
    await finish(expect(failing).rejects.toThrow('refused'));
    expect(governor.seconds - before).toBeCloseTo(0.1);
  });

  test('a stop ends the wait, and the statement does not run', async () => {
    const { stop, now, statement, starts } = governed(1);
    setTimeout(() => stop.abort(new Error('stopped')), 500);
    const stopped = statement(100).then(() => statement(100).catch(({ message }) => [message, now()]));
    expect(await finish(stopped)).toEqual(['stopped', 500]);
    expect(starts()).toEqual([0]);
  });
});

test('a run under a cap does not end before its source time is paid for', async () => {
  const db = await fixture({ source: numbered('a', 2000) + numbered('b', 2000) });
  const { seconds, sourceSeconds } = (await db.exits(0, ['sync', '--json', '--throttle', '15'])).json;
  expect(sourceSeconds).toBeGreaterThan(0);
  expect(sourceSeconds / seconds).toBeLessThan(0.16);
  await db.expectAllEqual(['a', 'b']);
});
