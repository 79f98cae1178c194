import fs from 'node:fs';
import path from 'node:path';
import Ajv from 'ajv';
import { parse } from 'jsonc-parser';
import prettier from 'prettier';
import { expect, onTestFinished, test, vi } from 'vitest';
import { jsonSchema } from '../../dist/config/json-schema.js';
import { withoutPasswords } from '../../dist/config/passwords.js';
import { SETTINGS } from '../../dist/config/settings.js';
import { renderConfig } from '../../dist/config/template.js';
import { loadConfig } from '../../dist/index.js';
import { checkout } from '../support/binaries.js';
import { saved } from './support.js';

const inCheckout = (name) => path.join(checkout, name);
const EXAMPLE = inCheckout('sslr.example.json');

test('sslr.schema.json and sslr.example.json are what the definition gives (vitest -u writes them)', async () => {
  const filepath = inCheckout('sslr.schema.json');
  const style = { ...(await prettier.resolveConfig(filepath)), filepath };
  await expect(await prettier.format(JSON.stringify(jsonSchema()), style)).toMatchFileSnapshot(filepath);

  const plain = Object.entries(SETTINGS).filter(
    ([key, { example }]) => !example || /^(source|target|tables)$/.test(key),
  );
  const values = Object.fromEntries(plain.map(([key, setting]) => [key, setting.example ?? setting.default]));
  const example = renderConfig({ schema: './sslr.schema.json', values });
  await expect(await prettier.format(example, { ...style, filepath: EXAMPLE })).toMatchFileSnapshot(EXAMPLE);
});

test('the example loads and fits the schema, also with every setting switched on', async () => {
  const text = fs.readFileSync(EXAMPLE, 'utf8');
  for (const [, name] of text.matchAll(/\$\{(\w+)\}/g)) vi.stubEnv(name, 'secret');
  onTestFinished(() => vi.unstubAllEnvs());
  const everything = text.replace(/^ {2}\/\/ (?="\w+":| {2}|[}\]],$)/gm, '');
  expect(Object.keys(parse(everything))).toEqual(['$schema', ...Object.keys(SETTINGS)]);

  const fits = new Ajv().compile(JSON.parse(JSON.stringify(jsonSchema())));
  for (const content of [text, everything]) {
    expect((await loadConfig(saved(content).file)).warnings).toEqual([]);
    expect(fits({ ...parse(content), '/* a': 1, jobs: null }), JSON.stringify(fits.errors)).toBe(true);
  }
  for (const wrong of [{ job: 2 }, { jobs: 0 }, { waitBetweenJobs: 'soon' }, { filteredTables: { a: { where: 1 } } }]) {
    expect(fits(wrong), JSON.stringify(wrong)).toBe(false);
  }
});

test('the manual has a row for every setting, with its default', () => {
  const rows = fs.readFileSync(inCheckout('docs/configuration.md'), 'utf8').split('\n');
  for (const [key, setting] of Object.entries(SETTINGS)) {
    const row = rows.find((line) => line.startsWith(`| \`${key}\``));
    expect(row, key).toContain(setting.example ? key : `\`${JSON.stringify(setting.default)}\``);
  }
});

test.each([
  ['postgres://u:p%40ss@h:5/d?sslmode=require', 'postgres://u:${X_PASSWORD}@h:5/d?sslmode=require'],
  ['postgres://u:p?s@s@h/d', 'postgres://u:${X_PASSWORD}@h/d'],
  ['postgres://h/d?password=a&sslpassword=b', 'postgres://h/d?password=${X_PASSWORD}&sslpassword=${X_SSL_PASSWORD}'],
  ["host=h password = 'a \\' b' dbname=d", 'host=h password = ${X_PASSWORD} dbname=d'],
  ['postgres://u:${MINE}@h/d', 'postgres://u:${MINE}@h/d'],
  ['${MINE}', '${MINE}'],
  ['postgres://u@h:5/d', 'postgres://u@h:5/d'],
  ['postgres://h/d?%70assword=a', '${X_DB_URL}'],
])('%s is written as %s', (given, written) => {
  expect(withoutPasswords(given, 'X').text).toBe(written);
});
