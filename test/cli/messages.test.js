// Each slip that new users make is answered with its own cause and remedy.
import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { checkout } from '../support/binaries.js';
import { fixture, numbered, start, urlOf } from '../support/index.js';
import { logged } from './support.js';

test('slips on the command line and in the config', async () => {
  const db = await fixture({ source: numbered('a') + numbered('b') });
  const yaml = `from: ${db.sourceUrl}\nto: ${db.targetUrl}\n`;
  const config = (name, content) => ['--config', db.write(name, content)];
  const json = (name, settings) => config(name, JSON.stringify({ ...db.config, ...settings }));
  // In cp932, the second byte of this character is a backslash.
  const cp932 = Buffer.concat([Buffer.from('{\n"tables": ["'), Buffer.from([0x95, 0x5c]), Buffer.from('"]}')]);
  const slips = [
    [1, ['sync', ...config('.pgsync.yml', yaml)], /only `sslr pull`.*`sslr init`/],
    [3, ['sync', 'a,b'], /spaces between them/],
    [
      3,
      json('where.json', { filteredTables: { a: { where: 'where id < 5' } }, tables: [] }),
      /begins with the word WHERE. Leave/,
    ],
    [2, ['init', '--json'], /no flag "--json". Leave it out/],
    [1, ['--source', 'jdbc:postgresql://h/d?password=hunter2'], /JDBC URL. Remove the jdbc:/],
    [1, ['--source', 'mysql://h/d'], /Write postgres:\/\/user@host:5432/],
    [1, config('sjis.json', cp932), /:2: .*Save the file as UTF-8/],
    [1, ['pull', ...config('large.yml', `${yaml}# ${'x'.repeat(3e6)}`)], /larger than 1 MB/],
    [1, ['pull', ...config('pasted.yml', `${yaml}data_rules:\u00a0\n  v: null\n`)], /:3: .*no-break space/],
    [1, ['pull', ...config('indent.yml', `${yaml}data_rules:\n\u00a0\u00a0v: null\n`)], /:4: .*no-break space/],
  ];
  for (const [code, args, message] of slips) {
    const { stderr } = await db.exits(code, args);
    expect(stderr).toMatch(message);
    expect(stderr).not.toContain('hunter2');
  }
  await db.target.sql('create table a (id int primary key)');
  await db.exits(0, [
    'pull',
    'g',
    ...config('sql.yml', `${yaml}groups:\n  g:\n    a: |\n      where\n      \u00a0id < 3\n`),
  ]);
});

test('verify before any sync, and sync after a pull', async () => {
  const db = await fixture({ source: numbered('t') });
  const { stdout } = await db.exits(4, ['verify']);
  expect(stdout).toContain('Run `sslr sync` first');
  expect(stdout).not.toContain('--repair');
  await db.target.sql('create table t (id int primary key, v text)');
  await db.exits(0, ['pull']);
  const { stderr } = await db.exits(3, ['sync']);
  expect(stderr).toMatch(/`sslr pull`.*--adopt/);
  expect(stderr).not.toContain('swapped');
});

test('a password that ends in a carriage return', async () => {
  const db = await fixture({ source: numbered('t') });
  const password = `${db.reader.password}\r`;
  const ways = [
    [urlOf(db.reader, { password: '' }), { PGPASSWORD: password }],
    [urlOf(db.reader, { password: 'X' }).replace(':X@', ':${PASSWORD}@'), { PASSWORD: password }],
  ];
  for (const [source, env] of ways) {
    db.configure({ source });
    expect((await db.exits(3, ['sync'], { env })).stderr).toMatch(/ends in a carriage return.*\.env/);
  }
});

test("the API's types refuse what the config refuses", async () => {
  const { dir } = await fixture();
  const right = [
    `{ jobs: 4, waitBetweenJobs: '1s', maxSnapshotAge: '1m', tables: ['a'], groups: { g: ['a'], h: { a: 'where true' } } }`,
    `{ dataRules: { a: 'fake_name', b: null, c: { when: 'x', then: { noise: 0.1 }, else: { json: { a: 'hash' } } } } }`,
    `{ filteredTables: { a: { sample: 5 } }, tableOptions: { a: { every: '1h', probe: 'at' } }, references: [{ from: 'a.b', to: 'c.d' }] }`,
  ];
  const wrong = [
    ...[
      `{ jobs: 'four' }`,
      `{ throttlePercentage: '50' }`,
      `{ maxSnapshotAge: 30 }`,
      `{ job: 2 }`,
      `{ notify: { every: '1s' } }`,
    ],
    ...[
      `{ dataRules: { a: 'fake_nmae' } }`,
      `{ dataRules: { a: { when: 'x', then: null } } }`,
      `{ filteredTables: { a: { were: 'x' } } }`,
    ],
    ...[`{ tableOptions: { a: { key: 'id' } } }`, `{ groups: { g: 5 } }`],
  ];
  const calls = [...right, ...wrong].map((settings) => `await loadConfig(null, ${settings});`);
  fs.writeFileSync(
    path.join(dir, 'use.mts'),
    [`import { loadConfig } from '${checkout}/dist/index.js';`, ...calls].join('\n'),
  );
  const options = [
    '--noEmit',
    '--strict',
    '--skipLibCheck',
    '--module',
    'nodenext',
    '--types',
    'node',
    '--typeRoots',
    `${checkout}/node_modules/@types`,
  ];
  const { stdout } = await start(
    process.execPath,
    [`${checkout}/node_modules/typescript/bin/tsc`, ...options, 'use.mts'],
    { cwd: dir },
  ).exited;
  const refused = [...stdout.matchAll(/^use\.mts\((\d+),/gm)].map(([, line]) => calls[line - 2]);
  expect(refused, stdout).toEqual(calls.slice(right.length));
});

test('a target that fails in the middle of a long copy is not taken for the source', async () => {
  const db = await fixture({
    source: `create table t as select n as id, repeat('x', 20000) as v from generate_series(1, 30000) n`,
    target:
      'create table t (id int check (id <> 1 or pg_terminate_backend(pg_backend_pid() + length(pg_sleep(0.5)::text))), v text)',
  });
  const job = db.spawn(['pull']);
  const [line] = await logged(job, /.*terminating connection.*/);
  expect(line).toContain('The target reported');
});

test("a connection on the command line gets neither the password nor the SSH host of the config's", async () => {
  const db = await fixture({ source: numbered('t') });
  db.configure({
    source: 'postgres://reader@db.invalid/shop',
    sourcePasswordCommand: 'echo hunter2',
    sourceSsh: 'bastion.invalid',
  });
  const { stderr } = await db.exits(0, ['sync', '--source', db.sourceUrl], { env: { PATH: db.dir } });
  expect(stderr).toMatch(/sourcePasswordCommand: is not used/);
  await db.expectEqual('t');
});
