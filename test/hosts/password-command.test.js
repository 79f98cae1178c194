import fs from 'node:fs';
import path from 'node:path';
import { expect, test, vi } from 'vitest';
import { commandedPassword } from '../../dist/pg/password-command.js';
import { BRISK, logged } from '../cli/support.js';
import { fixture, numbered, proxyFor, urlOf } from '../support/index.js';

test('a password command runs once for all connections, and again when a login fails', async () => {
  const db = await fixture({ source: numbered('a') + numbered('b'), config: BRISK });
  const proxy = await proxyFor(db, 'source');
  const runs = () => fs.readFileSync(path.join(db.dir, 'runs'), 'utf8').trim().split('\n');
  db.write('token', `${db.reader.password}\r\n`);
  db.configure({
    source: urlOf(db.reader, { port: proxy.port, password: 'ignored' }),
    sourcePasswordCommand: 'echo "$SSLR_USER $SSLR_PORT" >> runs; cat token',
  });
  const job = db.spawn(['-c'], { env: { LOG_LEVEL: 'debug' } });
  await db.untilEqual('b');
  expect(runs()).toEqual([`${db.reader.user} ${proxy.port}`]);

  const token = `a/b+c=%&'${'x'.repeat(900)}`;
  await db.source.sql(`alter role ${db.reader.user} password $$${token}$$; delete from a where id = 1`);
  db.write('token', token);
  proxy.cut();
  await db.source.sql('delete from b where id = 1');
  await db.untilEqual('b');
  expect(runs()).toHaveLength(2);
  expect(job.stderr).not.toContain('authentication failed');

  await db.source.sql(`alter role ${db.reader.user} password 'third'`);
  fs.rmSync(path.join(db.dir, 'token'));
  proxy.cut();
  await logged(job, /its password command exited with 1/);
  db.write('token', 'third');
  await db.source.sql('delete from b where id = 2');
  await db.untilEqual('b');
  expect((await job.stop()).stderr).not.toMatch(new RegExp(`${db.reader.password}|xxxxx|third`));
});

test.each([
  ['echo hunter2; echo hunter2 >&2; exit 7', /exited with 7/],
  ['true', /printed nothing/],
  ['echo Welcome; echo hunter2', /several lines/],
  ['echo hunter2', /authentication failed.*password command/],
])('the command %j is named as the cause, and not quoted', async (targetPasswordCommand, cause) => {
  const db = await fixture({ config: { targetPasswordCommand } });
  const { stderr } = await db.exits(3, ['status']);
  expect(stderr).toMatch(cause);
  expect(stderr).not.toContain('hunter2');
});

test('an answer is asked for again once it is five minutes old', async (context) => {
  const ask = () => commandedPassword({ user: 'u', database: 'd', passwordCommand: 'echo $$' }, { host: 'h', port: 1 });
  vi.useFakeTimers({ toFake: ['Date'] });
  context.onTestFinished(() => vi.useRealTimers());
  const first = await ask();
  vi.advanceTimersByTime(4 * 60_000);
  expect(await ask()).toBe(first);
  vi.advanceTimersByTime(2 * 60_000);
  expect(await ask()).not.toBe(first);
});

test('a missing database with "token" in its name is not taken for a refused password', async () => {
  const db = await fixture({ source: numbered('a') });
  db.configure({
    source: urlOf({ ...db.reader, database: 'no_such_tokens' }),
    sourcePasswordCommand: `cat ${db.write('token', db.reader.password)}`,
  });
  expect((await db.exits(3, ['sync'])).stderr).toContain("Check the database's name");
});
