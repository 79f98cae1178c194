// The first promise: a program that was written against the release keeps working. Today's sslr may add, never remove.
import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { fixture, freePort, mustRun, numbered, until } from '../support/index.js';
import { today } from './support.js';

const found = (text, pattern) => [...text.matchAll(pattern)].map(([, name]) => name);
const lacking = (released, current) => released.filter((item) => !current.includes(item));

/** The path and type of every field in a JSON value, such as `.tables[].rows: number`. */
function fieldsOf(value, at = '') {
  if (Array.isArray(value)) return [`${at}: list`, ...value.flatMap((item) => fieldsOf(item, `${at}[]`))];
  if (value === null) return [`${at}: null`];
  if (typeof value !== 'object') return [`${at}: ${typeof value}`];
  return Object.entries(value).flatMap(([name, inner]) => fieldsOf(inner, `${at}.${name}`));
}

/** Every setting of a JSON schema, with its default and each type and choice that it takes. */
function settingsOf(schema, at = '') {
  if (typeof schema !== 'object') return [];
  return [
    at,
    ...('default' in schema ? [`${at} defaults to ${JSON.stringify(schema.default)}`] : []),
    ...[schema.type ?? [], schema.enum ?? []].flat().map((allowed) => `${at} takes ${allowed}`),
    ...Object.entries(schema.properties ?? {}).flatMap(([name, inner]) => settingsOf(inner, `${at}.${name}`)),
    ...[schema.additionalProperties, schema.items].flatMap((inner) => settingsOf(inner, `${at}.*`)),
    ...(schema.anyOf ?? []).flatMap((inner) => settingsOf(inner, at)),
  ];
}

/** Imports the package by its name, as a program does, and gives the value of an expression that uses it as `sslr`. */
async function evaluate({ dir }, expression) {
  const program = `import * as sslr from 'sslr'; console.log(JSON.stringify(${expression}))`;
  return (await mustRun(process.execPath, ['--input-type=module', '--eval', program], { cwd: dir })).json;
}

export function testInterface(needRelease) {
  test('every command and flag is still there', async (context) => {
    const release = needRelease(context);
    const db = await fixture();
    const help = async (sslr, ...command) => (await sslr.exits(0, db, [...command, '--help'])).stdout;
    const commands = found(await help(release), /^ {2}sslr (\w+) .* {2}[A-Z]/gm);
    expect(commands).toHaveLength(10);
    for (const command of commands) {
      const flagsOf = async (sslr) => found(await help(sslr, command), /\s(--?[a-z][a-z-]*)/g);
      const [released, current] = await Promise.all([flagsOf(release), flagsOf(today)]);
      expect(released).toContain('--config');
      expect(lacking(released, current), command).toEqual([]);
    }
  });

  test('every setting is still there, with its default', async (context) => {
    const release = needRelease(context);
    const settings = ({ dir }) => settingsOf(JSON.parse(fs.readFileSync(path.join(dir, 'sslr.schema.json'), 'utf8')));
    expect(settings(release)).toContain('.notify.every defaults to "10s"');
    expect(lacking(settings(release), settings(today))).toEqual([]);

    const given = { source: 'postgres://u@localhost/a', target: 'postgres://u@localhost/b', tables: ['t'] };
    const defaults = (sslr) => evaluate(sslr, `await sslr.loadConfig(null, ${JSON.stringify(given)})`);
    expect(await defaults(today)).toMatchObject(await defaults(release));
  });

  test('every export and exported type is still there', async (context) => {
    const release = needRelease(context);
    const exported = (sslr) =>
      evaluate(sslr, `Object.entries(sslr).map(([name, value]) => name + ': ' + typeof value)`);
    expect(lacking(await exported(release), await exported(today))).toEqual([]);

    const declared = ({ dir }) =>
      found(fs.readFileSync(path.join(dir, 'dist', 'index.d.ts'), 'utf8'), /\b([A-Z]\w+)(?=,| }| =| {)/g);
    expect(declared(release)).toContain('SyncResult');
    expect(lacking(declared(release), declared(today))).toEqual([]);
  });

  /** Runs the commands on a fresh pair of databases, checks their exit codes, and gives the fields of their JSON. */
  async function fieldsOfCommands(sslr) {
    const db = await fixture({ source: numbered('t'), config: { tables: ['t'] } });
    const fields = [];
    const run = async (code, ...args) =>
      fields.push(
        ...fieldsOf((await sslr.exits(code, db, [...args, '--json'])).json, `${args.join(' ')} (exit ${code}) `),
      );
    await run(0, 'check');
    await run(4, 'status', '--max-lag', '1h');
    await run(0, 'sync', '--dry-run');
    await run(0, 'sync');
    await run(0, 'status');
    await run(0, 'verify');
    await db.target.sql(`update t set v = 'altered' where id = 1; delete from t where id = 2`);
    await run(4, 'verify');
    await run(4, 'check', 'absent');
    await run(3, 'sync', 'absent');
    await run(0, 'reset');
    await run(0, 'pull', 't');
    await sslr.exits(1, db, ['sync', '--config', 'absent.json']);
    await sslr.exits(2, db, ['sync', '--no-such-flag']);
    return fields;
  }

  test('commands give the same exit codes, and every field of their JSON', async (context) => {
    const release = needRelease(context);
    expect(lacking(await fieldsOfCommands(release), await fieldsOfCommands(today))).toEqual([]);
  });

  /** The fields and the metrics that a continuous job serves once it has synced a table. */
  async function servedBy(sslr) {
    const db = await fixture({ source: numbered('t'), config: { waitBetweenJobs: '1h' } });
    const port = await freePort();
    const job = sslr.spawn(db, ['-c', '--listen', String(port)]);
    const get = (route) => fetch(`http://127.0.0.1:${port}${route}`);
    await until(async () => (await (await get('/status')).json()).tables[0].phase === 'replicating');
    const served = found(await (await get('/metrics')).text(), /^# TYPE (sslr_.*)/gm);
    // Whether a field is still null depends on how far the job has come, so only the names count.
    for (const route of ['/status', '/healthz'])
      served.push(...fieldsOf(await (await get(route)).json(), route).map((field) => field.split(':')[0]));
    expect((await job.stop()).code, job.stderr).toBe(0);
    return served;
  }

  test('the routes serve every field and metric', async (context) => {
    const released = await servedBy(needRelease(context));
    expect(released.join()).toMatch(/sslr_.*\/status.*\/healthz/);
    expect(lacking(released, await servedBy(today))).toEqual([]);
  });
}
