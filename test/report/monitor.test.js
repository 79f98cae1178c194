import { expect, test } from 'vitest';
import { BRISK, endpointsOf, logged, receiver, SHOP } from '../cli/support.js';
import { fixture, mustRun, needTool, proxyFor, until } from '../support/index.js';

function metric(text, series) {
  const line = text.split('\n').find((line) => line.startsWith(`${series} `));
  return line === undefined ? undefined : Number(line.slice(series.length));
}

test('the endpoints and the webhook follow a table that fails and recovers, and show no secret or value', async (context) => {
  const promtool = needTool(context, 'promtool');
  const hook = await receiver();
  const notify = { url: `${hook.url}/t0ken`, every: '1h', headers: { Authorization: 'Bearer ${TOKEN}' } };
  const db = await fixture({
    source: `${SHOP} create table "a""\\\nb" (id int primary key)`,
    config: { ...BRISK, notify },
  });
  const run = db.spawn(['-c', '--listen', '0'], { env: { TOKEN: 't0ken' } });
  const get = await endpointsOf(run);
  const scrape = async (series) => metric((await get('/metrics')).text, series);
  const lastPost = () => hook.posts.at(-1).body.tables.find(({ table }) => table === 'public.customers');

  await until(async () => (await scrape('sslr_table_rows{table="public.customers"}')) === 20);
  await until(async () => (await scrape('sslr_rows_total{table="public.orders",operation="insert"}')) === 50);
  await until(async () => (await scrape('sslr_source_seconds_total')) > 0);
  expect(await scrape('sslr_lag_seconds{table="public.customers"}')).toBeGreaterThan(0);
  expect((await get('/healthz')).code).toBe(200);
  expect((await get('/nope')).code).toBe(404);

  await db.target.sql(`alter table customers add constraint picky check (name <> 'private')`);
  await db.source.sql(`update customers set name = 'private' where id = 1`);
  await until(() => lastPost().phase === 'failed');
  const answers = await Promise.all(['/healthz', '/status', '/metrics'].map(get));
  expect(answers.map(({ code }) => code)).toEqual([503, 200, 200]);
  expect(JSON.parse(answers[0].text).failed).toEqual(['public.customers']);
  expect(metric(answers[2].text, 'sslr_errors_total{table="public.customers"}')).toBeGreaterThan(0);
  await mustRun(promtool, ['check', 'metrics'], { input: answers[2].text });
  const shown = JSON.stringify([answers, hook.posts.map(({ body }) => body)]);
  for (const secret of ['private', 't0ken', db.reader.password, db.target.login.password])
    expect(shown).not.toContain(secret);
  expect(hook.posts[0].headers).toMatchObject({ authorization: 'Bearer t0ken', 'content-type': 'application/json' });
  expect((await db.exits(0, ['status'])).stdout).toContain('picky');

  await db.target.sql('alter table customers drop constraint picky');
  await until(() => lastPost().error === null);
  await until(async () => (await get('/healthz')).code === 200);

  const taken = await db.exits(3, ['-c', '--listen', /http:\/\/(\S+)/.exec(run.stderr)[1]], { env: { TOKEN: 'x' } });
  expect(taken.stderr).toContain('the port is in use');
  expect((await run.stop()).code).toBe(0);
});

test('while a server is away, health fails and the lag grows', async () => {
  const db = await fixture({ source: SHOP, config: BRISK });
  const [source, target] = [await proxyFor(db, 'source'), await proxyFor(db, 'target')];
  const get = await endpointsOf(db.spawn(['-c', '--listen', '127.0.0.1:0']));
  const lag = async () => metric((await get('/metrics')).text, 'sslr_lag_seconds{table="public.orders"}');
  const health = (code) => until(async () => (await get('/healthz')).code === code);
  await until(lag);

  source.refuse();
  await health(503);
  source.resume();
  await health(200);

  target.refuse();
  await until(async () => metric((await get('/metrics')).text, 'sslr_target_up') === 0);
  expect(await lag()).toBeLessThan(await lag());
  await health(503);
});

test('a receiver that hangs or fails holds up no sync, and one pass posts its end', async () => {
  const hook = await receiver();
  const db = await fixture({ source: SHOP, config: { ...BRISK, notify: { url: `${hook.url}/t0ken`, timeout: '1h' } } });
  await db.sync();
  expect(hook.posts.at(-1).body).toMatchObject({ error: null, tables: [{ rows: 20 }, { rows: 50 }] });

  hook.posts.length = 0;
  hook.answer = (response) => response.writeHead(500).end();
  db.configure({ notify: { ...db.config.notify, every: '50ms' } });
  const run = db.spawn(['-c']);
  await until(() => hook.posts.length > 3);
  await logged(run, /it answered 500/);
  const hung = new Promise((resolve) => (hook.answer = resolve));
  await hung;
  const posts = hook.posts.length;
  await db.source.sql('delete from orders where id > 10');
  await db.untilEqual('orders');
  expect(hook.posts).toHaveLength(posts);

  db.configure({ notify: { ...db.config.notify, timeout: '50ms' } });
  run.child.kill('SIGHUP');
  await logged(run, /no answer within 50ms/);
  expect((await run.stop()).code).toBe(0);
  expect(run.stderr.match(/it answered 500/g)).toHaveLength(1);
  expect(run.stderr).not.toContain('t0ken');
});
