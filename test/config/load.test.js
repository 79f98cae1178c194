import fs from 'node:fs';
import path from 'node:path';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { ConfigError, loadConfig, loadPullConfig } from '../../dist/index.js';
import { parseConnection } from '../../dist/pg/conninfo.js';
import { saved, URLS } from './support.js';

const load = (content, overrides, options) => loadConfig(saved(content).file, overrides, options);

async function refusal(content) {
  const error = await load(content).then(
    () => undefined,
    (error) => error,
  );
  expect(error).toBeInstanceOf(ConfigError);
  return `${error.message} ${error.remedy ?? ''}`;
}

beforeEach(() => {
  for (const name of Object.keys(process.env)) if (/^PG|_DB_URL$/.test(name)) vi.stubEnv(name, undefined);
});
afterEach(() => vi.unstubAllEnvs());

test('defaults are filled in', async () => {
  expect(await load({ tables: ['a'] })).toMatchObject({
    ...URLS,
    warnings: [],
    updateChunkSize: 10000,
    deleteChunkSize: 50000,
    minDeleteChunkSize: 250,
    throttlePercentage: 75,
    fullCopyThreshold: 0.5,
    syncUpdates: true,
    syncDeletes: true,
    resyncOnSchemaChange: false,
    stateTable: '__sslr_state',
    waitBetweenJobs: 5000,
    jobs: 2,
    adopt: false,
    allowRowSecurity: false,
    consistent: false,
    maxSnapshotAge: 30_000,
    maxDeletePercentage: 100,
    rescanInterval: 60_000,
    notify: undefined,
  });
});

describe('a file as people save it', () => {
  const clean = JSON.stringify({ ...URLS, tables: ['größe'], filteredTables: { b: { where: "c = 'é'" } } }, null, 2);
  const utf16 = (text) => Buffer.from(text, 'utf16le');

  test.each([
    ['a byte-order mark', `\uFEFF${clean}`],
    ['CRLF', clean.replaceAll('\n', '\r\n')],
    ['comments', `// a\n${clean.replace('"tables"', '/* b */ "tables"')} // c`],
    ['comment keys at any depth', clean.replace(/\{/g, '{ "/* a": [1, {}], "/* a": null,')],
    ['trailing commas', clean.replace(/(\S)(\n\s*[}\]])/g, '$1,$2')],
    ['UTF-16', utf16(`\uFEFF${clean}`)],
    ['UTF-16 without a mark', utf16(clean)],
    ['big-endian UTF-16', utf16(`\uFEFF${clean}`).swap16()],
    ['a comment in Latin-1', Buffer.concat([Buffer.from('// größe\n', 'latin1'), Buffer.from(clean)])],
  ])('with %s', async (_, content) => {
    expect({ ...(await load(content)), file: '' }).toEqual({ ...(await load(clean)), file: '' });
  });

  test('with a value in Latin-1 is refused, not guessed at', async () => {
    expect(await refusal(Buffer.from(clean, 'latin1'))).toMatch(/filteredTables.b.where: .* Save the file as UTF-8/);
  });

  test('with the name of a rule in Latin-1 is refused, in JSON and in YAML', async () => {
    const json = Buffer.from(JSON.stringify({ ...URLS, dataRules: { näme: 'null' } }), 'latin1');
    expect(await refusal(json)).toMatch(/dataRules.* Save the file as UTF-8/);
    const file = path.join(saved().dir, '.pgsync.yml');
    fs.writeFileSync(file, 'from: a\nto: b\ndata_rules:\n  näme: null\n', 'latin1');
    await expect(loadPullConfig({ file })).rejects.toThrow('Save the file as UTF-8');
  });
});

describe("the Go tool's configs", () => {
  test('null is the default, and odd values are mended with a warning', async () => {
    const config = await load({
      tables: ['a', 'a', 'b'],
      filteredTables: { b: { where: 'x', wheres: [], uses: null }, c: { wheres: ['x', 'or y'], uses: ['b'] }, d: {} },
      stateTable: null,
      updateChunkSize: 0,
      deleteChunkSize: 4294967295,
      throttlePercentage: 250.5,
      fullCopyThreshold: -3,
      syncUpdates: false,
      syncDeletes: false,
      waitBetweenJobs: 5,
    });
    expect(config).toMatchObject({ stateTable: '__sslr_state', updateChunkSize: 10000, throttlePercentage: 100 });
    expect(Object.fromEntries(config.filteredTables)).toEqual({
      b: { where: 'x', uses: [] },
      c: { where: 'x or y', uses: ['b'] },
      d: { where: '', uses: [] },
    });
    const warned = config.warnings.map((warning) => /json:\d+: (\w+)/.exec(warning)[1]);
    expect(warned).toEqual(['updateChunkSize', 'throttlePercentage', 'waitBetweenJobs', 'syncUpdates']);
  });

  test('a repeated key takes its last value, and repeated filteredTables are joined', async () => {
    const config = await load(`{ "source": "", "target": "", "jobs": 1, "jobs": 3,
      "filteredTables": { "a": { "where": "x" } }, "filteredTables": { "__proto__": { "where": "y" } } }`);
    expect(config).toMatchObject({ source: '', jobs: 3, warnings: [expect.stringContaining('jobs: is given twice')] });
    expect([...config.filteredTables.keys()]).toEqual(['a', '__proto__']);
  });

  test('no tables is a warning, and no source is one when PG* variables say where it is', async () => {
    expect(await refusal({ source: undefined })).toContain('source: is missing');
    vi.stubEnv('PGHOST', '127.0.0.1');
    const { source, warnings } = await load({ source: undefined });
    expect(source).toBe('');
    expect(warnings).toEqual([expect.stringContaining('PG*'), expect.stringContaining('nothing to do')]);
  });

  test.each([
    [2_000_000_000, 2000],
    [-1, 0],
    [9e18, 24 * 86_400_000],
    ['1h30m', 5_400_000],
    ['1.5s', 1500],
    ['500ms', 500],
  ])('waitBetweenJobs %j is %d ms', async (waitBetweenJobs, milliseconds) => {
    expect((await load({ waitBetweenJobs })).waitBetweenJobs).toBeCloseTo(milliseconds);
  });
});

describe('faults', () => {
  test.each(
    [
      [{ filteredTables: { a: { where: 'x', wheres: ['y'] } } }, /filteredTables.a: has both where and wheres/],
      [{ filteredTables: { a: { were: 'x' } } }, /filteredTables.a.were: .* Did you mean "where"/],
      [{ filteredTables: { a: { uses: ['B'] }, 'public.b': { uses: ['a'] } } }, /public.a -> public.b -> public.a/],
      [{ tables: 'a' }, /tables: must be a list .* Put it in \[ \]/],
      [{ tables: ['a.b.c'] }, /tables\[0\]: .* more parts/],
      [{ tableOptions: { a: { key: [], target: 'x_*' } } }, /a.key: is empty.*a.target: is a glob/s],
      [{ maxSnapshotAge: 30 }, /maxSnapshotAge: must be a duration with its unit/],
      [{ waitBetweenJobs: '5' }, /waitBetweenJobs: must be a duration with its unit/],
      [{ jobs: 0 }, /jobs: must be a whole number from 1/],
      [{ sourceSystemId: 7e18 }, /sourceSystemId: .* in double quotes/],
      [{ notify: { url: 'ftp://x', headers: { 'a b': 'c\nd' } } }, /notify.url.*header name.*line break/s],
      [{ only: ['a'] }, /only: is not a known setting/],
      ['', /is empty/],
      ['[]', /does not hold a JSON object/],
      ['{\n"jobs": 1\n"adopt": true}', /sslr.json:3:1: .* a comma is missing/],
      ['{"a":'.repeat(100_000), /more than 64 levels/],
      [' '.repeat(11 << 20), /larger than 10 MB/],
    ].map(([content, message]) => ({ content, message })),
  )('$message', async ({ content, message }) => {
    expect(await refusal(content)).toMatch(message);
  });

  test('uses may name a table that a glob or another spelling configures', async () => {
    const config = await load({
      tables: ['sales.*', 'Users'],
      filteredTables: { a: { uses: ['sales.x', 'public.users'] } },
    });
    expect(config.filteredTables.get('a').uses).toHaveLength(2);
  });

  test('an endless device is refused', async () => {
    await expect(loadConfig('/dev/zero')).rejects.toThrow('larger than 10 MB');
  });

  test.each([
    '{ "source": "postgres://u:hunter2@h/d" "target": "" }',
    '{ "source": postgres://u:hunter2@h/d }',
    '{ "source": "postgres://u:hunter2\\q@h/d" }',
    '{ "source": "postgres://u:hunter2/#%@h/d" }',
    '{ "source": ["postgres://u:hunter2@h/d"], "sorce": "password=hunter2", "jobs": "hunter2" }',
    '{ "postgres://u:hunter2@h/d": 1, "tables": ["postgres://u:hunter2@h/d"] }',
    '{ "notify": { "url": "hooks.example.com/hunter2", "headers": { "a": "hunter2\\n" } } }',
  ])('never show a secret: %s', async (content) => {
    expect(await refusal(content)).not.toContain('hunter2');
  });
});

describe('the environment', () => {
  test('flags beat the file, which beats SOURCE_DB_URL', async () => {
    vi.stubEnv('SOURCE_DB_URL', 'dbname=env');
    expect((await load({}, { source: 'dbname=flag' })).source).toBe('dbname=flag');
    expect((await load({}, { source: undefined })).source).toBe(URLS.source);
    expect((await load({ source: undefined })).source).toBe('dbname=env');
  });

  test('an unset name is a fault, but only on a side that is needed', async () => {
    const content = { source: 'postgres://u:${SSLR_UNSET}@h/d' };
    expect(await refusal(content)).toContain('source: the environment variable SSLR_UNSET is not set');
    expect((await load(content, {}, { needs: ['target'] })).target).toBe(URLS.target);
  });

  test.each([
    'postgres://u:${SECRET}@h/d',
    'postgres://u@h/d?password=${SECRET}&sslmode=disable',
    'password=${SECRET} host=h dbname=d',
    "password='${SECRET}' host=h dbname=d",
  ])('any password fits into %s', async (source) => {
    for (const secret of [`p@ss/#?%zz &'\\ host=x`, '100%', '$&${X}']) {
      vi.stubEnv('SECRET', secret);
      const info = parseConnection((await load({ source })).source, {});
      expect([info.password(info.hosts[0]).password, info.hosts[0].host, info.database]).toEqual([secret, 'h', 'd']);
    }
  });

  test('an encoded password is not encoded again, and $${ is literal', async () => {
    vi.stubEnv('SECRET', 'p%40ss');
    const config = await load({ source: 'postgres://u:${SECRET}@h/d', target: 'password=$${SECRET}' });
    expect(config).toMatchObject({ source: 'postgres://u:p%40ss@h/d', target: 'password=${SECRET}' });
  });
});
