import fs from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { endpointsOf, logged, pathWithSslr, SHOP } from '../cli/support.js';
import { checkout } from '../support/binaries.js';
import { fixture, mustRun, needTool, start, until } from '../support/index.js';

const deploy = (name) => path.join(checkout, 'deploy', name);
const read = (name) => fs.readFileSync(deploy(name), 'utf8');

/** A pair whose directory stands for /etc/sslr, and a way to run a deploy file's command line there. */
async function host() {
  const db = await fixture({ source: SHOP });
  fs.copyFileSync(path.join(db.dir, 'sslr.json'), path.join(db.dir, 'main.json'));
  const PATH = pathWithSslr(db.dir);
  function shell(line, env) {
    const local = line.replaceAll('/etc/sslr', db.dir).replaceAll('%i', 'main');
    const run = start('sh', ['-c', local], { cwd: db.dir, env: { ...env, PATH } });
    onTestFinished(() => run.stop('SIGKILL'));
    return run;
  }
  return { db, shell };
}

/** Each job does its own half of a change, and no more. */
async function expectHalves(db, updates, deletes) {
  await updates();
  await db.source.sql('delete from orders where id = 1; insert into orders values (51, 0)');
  await updates();
  expect(await db.difference('orders')).toEqual({ missing: [], extra: ['(1,1)'] });
  await db.source.sql('insert into orders values (52, 0)');
  await deletes();
  expect(await db.difference('orders')).toEqual({ missing: ['(52,0)'], extra: [] });
}

test('systemd finds no fault in the units, and rates the services as well confined', async (context) => {
  const analyze = needTool(context, 'systemd-analyze');
  const units = fs.readdirSync(deploy('systemd')).map((name) => deploy(`systemd/${name}`));
  // An unknown key is only a warning, with exit 0.
  expect((await mustRun(analyze, ['verify', ...units])).stderr).not.toContain('sslr');
  for (const unit of units.filter((name) => name.endsWith('.service'))) {
    await mustRun(analyze, ['security', '--offline=true', '--threshold=20', unit]);
  }
});

test("the units' command lines sync, reload and stop", async () => {
  const { db, shell } = await host();
  const line = (unit, key) => new RegExp(`^${key}=(.*)$`, 'm').exec(read(`systemd/${unit}@.service`))[1];
  const pass = (unit) => async () => expect(await shell(line(unit, 'ExecStart')).exited).toMatchObject({ code: 0 });
  await expectHalves(db, pass('sslr-updates'), pass('sslr-deletes'));

  const service = shell(`exec ${line('sslr', 'ExecStart')}`, { SSLR_FLAGS: '--listen 0' });
  await endpointsOf(service);
  await db.untilEqual('orders');
  await shell(line('sslr', 'ExecReload'), { MAINPID: String(service.child.pid) }).exited;
  await logged(service, /reloaded/);
  expect((await service.stop()).code).toBe(0);
});

test("the crontab's jobs work, and are silent unless something is wrong", async (context) => {
  needTool(context, 'flock');
  const { db, shell } = await host();
  const crontab = read('cron/sslr');
  const env = Object.fromEntries([...crontab.matchAll(/^(\w+)=(.*)$/gm)].map(([, name, value]) => [name, value]));
  // cron reads % as a line break.
  const [updates, deletes, lag] = [...crontab.matchAll(/^(?:[\d*/]+ ){5}sslr ([^%\n]*)$/gm)].map(([, line]) => line);
  const silent = (line) => async () =>
    expect(await shell(line, env).exited).toMatchObject({ code: 0, stdout: '', stderr: '' });
  expect((await shell(lag, env).exited).stdout).toMatch(/^STALE/);
  await expectHalves(db, silent(updates), silent(deletes));
  await silent(lag)();
});

test("the Kubernetes containers run on the ConfigMap, and serve the probes and the alerts' metrics", async () => {
  const { db, shell } = await host();
  const [configMap, cronJob, deployment] = ['config', 'cronjob', 'deployment'].map((name) =>
    parse(read(`kubernetes/${name}.yaml`)),
  );
  db.write('sslr.json', configMap.data['sslr.json']);
  const secret = { SOURCE_DB_URL: db.sourceUrl, TARGET_DB_URL: db.targetUrl };
  const launch = ({ args, env }) =>
    shell(`exec sslr ${args.join(' ').replace(/0\.0\.0\.0:\d+/, '127.0.0.1:0')}`, {
      ...secret,
      ...Object.fromEntries(env.map(({ name, value }) => [name, value])),
    });

  expect(await launch(cronJob.spec.jobTemplate.spec.template.spec.containers[0]).exited).toMatchObject({ code: 0 });
  await db.expectEqual('orders');

  const [container] = deployment.spec.template.spec.containers;
  expect(container.args).toContain(`0.0.0.0:${container.ports[0].containerPort}`);
  const get = await endpointsOf(launch(container));
  for (const probe of [container.readinessProbe, container.livenessProbe]) {
    await until(async () => (await get(probe.httpGet.path)).code === 200);
  }
  const { text } = await get('/metrics');
  for (const name of read('prometheus/alerts.yaml').match(/sslr_\w+/g))
    expect(text).toMatch(new RegExp(`^${name}[{ ]`, 'm'));
});

test('promtool accepts the alert rules, and each fires on its fault and not before', async (context) => {
  const promtool = needTool(context, 'promtool');
  expect((await mustRun(promtool, ['check', 'rules', deploy('prometheus/alerts.yaml')])).stdout).toContain('SUCCESS');
  await mustRun(promtool, ['test', 'rules', path.join(checkout, 'test/deploy/alerts.yaml')]);
});
