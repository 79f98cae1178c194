// Inputs so large that a quadratic parser never finishes them, and a backtracking pattern overflows its stack.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { foldedName, parseParts } from '../../dist/catalog/names.js';
import { fillVariables, parseClause } from '../../dist/config/clause.js';
import { expand, fitPassword } from '../../dist/config/environment.js';
import { withoutPasswords } from '../../dist/config/passwords.js';
import { parseScript } from '../../dist/commands/dump/script.js';
import { roleSteps, schemaSteps } from '../../dist/commands/dump/steps.js';
import { parseConnection } from '../../dist/pg/conninfo.js';
import { tokenize } from '../../dist/pg/lexer.js';
import { cite, redact } from '../../dist/pg/redact.js';
import { joinFilters, mayVary } from '../../dist/plan/filter.js';

/** Repeats a fragment to that many megabytes. */
const repeated = (fragment, megabytes = 1) => fragment.repeat((megabytes * 1e6) / fragment.length);

/** A pattern that remembers a place for each character runs out of stack before the end of this. */
const long = (fragment = 'x') => repeated(fragment, 10);

const parse = (text, env) => parseConnection(text, { HOME: '/nonexistent', PGUSER: 'me', ...env });

function expanded(template, value) {
  // A worker has its own copy of the environment.
  process.env.P = value;
  return expand(template, fitPassword);
}

function withFile(content, use) {
  const dir = fs.mkdtempSync(path.join(os.tmpdir(), 'sslr-'));
  try {
    fs.writeFileSync(path.join(dir, 'file'), content, { mode: 0o600 });
    use(path.join(dir, 'file'));
  } finally {
    fs.rmSync(dir, { recursive: true });
  }
}

const isOneToken = (sql) => assert.equal(tokenize(sql).length, 1);
const heading = (tag, type) => `-- Name: ${tag}; Type: ${type}; Schema: s; Owner: o\n`;

function partitionKeys(count) {
  const key = (n) => `${heading(`t${n} k${n}`, 'CONSTRAINT')}A ADD CONSTRAINT k PRIMARY KEY a;`;
  const attach = (n) => `${heading(`other${n}`, 'INDEX ATTACH')}A;`;
  return Array.from({ length: count }, (_, n) => key(n) + attach(n)).join('');
}

export const ACCEPTED = {
  'a long string': () => isOneToken(`'${long()}'`),
  'a long string with escapes': () => isOneToken(`E'${long("xxx\\'")}'`),
  'a string of many lines': () => isOneToken(`${repeated("'a' -- b\n")}'c'`),
  'a long quoted name in SQL': () => isOneToken(`"${long()}"`),
  'a long operator': () => isOneToken(long('+')),
  'long words, numbers, spaces and comments': () => tokenize(`${long()} ${long('1')}${long(' ')}--${long()}`),
  'deeply nested comments': () => isOneToken(repeated('/* ') + repeated(' */')),
  'operators between comments': () => tokenize(repeated('+/**/')),
  'a dollar quote full of near misses': () => isOneToken(`$tag$${long('$ta')}$tag$`),

  'a filter with many spaces inside': () => joinFilters([`a${repeated(' ')}= 1`]),
  'a filter with many conditions': () => mayVary(`${repeated("a = 'b' or ", 0.5)}true`, ['a']),
  'a clause with many semicolons in a string': () => parseClause(`where a = '${repeated(';')}'`),
  'a clause with many variables': () => fillVariables(repeated("{1}+'{1}'", 0.4), () => '1'),
  'a clause with many no-break spaces': () => parseClause(`where ${repeated('(\u00a0)', 0.3)}`),

  'a long quoted name': () => foldedName(`"${long()}"`),
  'a name of many parts': () => parseParts(`${repeated('a.', 0.5)}a${long()}`),

  'a comment that is nearly a heading': () => parseScript(`-- Name: ${repeated('; Type: A; Schema: ', 4)}`),
  'a dump with a long function': () => schemaSteps(`${heading('f', 'FUNCTION')}CREATE FUNCTION f AS '${long()}';`),
  'a constraint of many statements': () =>
    schemaSteps(`${heading('c', 'CONSTRAINT')}${repeated('a ', 0.2)}${repeated('b;', 0.1)}`),
  'a dump with many partitions': () => schemaSteps(partitionKeys(60_000)),
  'a dump with many roles': () => roleSteps(repeated('CREATE ROLE a;\n', 0.3), new Set()),

  'a long password': () =>
    [`password=${long()}`, `password='${long()}'`, `postgres://u:${long()}@h`].map((text) => parse(text)),
  'a long parameter name': () => parse(`${long()}=1`),
  'many parameters': () => parse(repeated('jit=off ', 0.5)),
  'many hosts with one long port': () => parse(`host=${repeated('h,', 0.4)}h port=${repeated('0')}1`),
  'a service of many lines': () =>
    withFile(`[s]\n${repeated('port=1\n', 7)}`, (PGSERVICEFILE) => parse('service=s', { PGSERVICEFILE })),
  'a long line in the password file': () =>
    withFile(`${long()}:*:*:*:no\n*:*:*:*:yes`, (PGPASSFILE) => {
      const info = parse('host=h', { PGPASSFILE });
      assert.deepEqual(info.password(info.hosts[0]), { password: 'yes' });
    }),
  'a long password to keep out of a file': () => withoutPasswords(`password=${long()}`, 'X'),
  'a long parameter name to keep in a file': () => withoutPasswords(`${repeated('scram_', 2)}=1`, 'X'),
  'many variables in a list of pairs': () => expanded(repeated('password=${P} ', 4), 'x'),
  'a variable after many colons': () => expanded(`postgres://${repeated(':')}@h/\${P}`, 'x'),
  'a long password in a variable': () => expanded('postgres://u:${P}@h', long()),
  'a message full of the starts of passwords': () =>
    ['://a:', 'postgres://a: ', "password='\\", 'password ', 'password=***"'].map((start) =>
      cite(redact(repeated(start))),
    ),
};

export const REFUSED = {
  'a filter with a long open string': () => joinFilters([`'${long()}`]),
  'a filter with many semicolons': () => joinFilters([`a${repeated(';')}b`]),
  'a clause of many open parentheses': () => parseClause(`where ${repeated('(', 0.5)}`),
  'a name of many spaces and a quote': () => parseParts(`${repeated(' ')}a"`),
  'a long name of three parts': () => foldedName(`a.b.${long()}`),
  'a dump that ends in a long open string': () => parseScript(`A '${long()}`),
  'a long open password': () => parse(`password='${long()}`),
  'a port of many spaces': () => parse(`port='${repeated(' ')}x'`),
  'a long misspelt parameter': () => parse(`ssl${repeated('x')}=1`),
  'a long service name': () => parse(`service=${repeated('x')}`),
};
