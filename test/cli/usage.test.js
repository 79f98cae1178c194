import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { parseArguments } from '../../dist/cli/arguments.js';
import { COMMANDS } from '../../dist/cli/commands.js';
import { COMMON_FLAGS } from '../../dist/cli/flags.js';
import { helpText } from '../../dist/cli/help.js';
import { UsageError } from '../../dist/errors.js';
import { saved } from '../config/support.js';
import { checkout } from '../support/binaries.js';
import { mustRun, runSslr, startSslr } from '../support/index.js';
import { pathWithSslr } from './support.js';

test.each([
  ['-cfg f -c', { config: 'f', continuous: true }],
  ['-cfg=f --c', { config: 'f', continuous: true }],
  ['--cfg f -c=true', { config: 'f', continuous: true }],
  ['--config=a=b -c=false', { config: 'a=b', continuous: false }],
  ['-help', { help: true }],
  ['-j4 --throttle -5', { jobs: 4, throttle: -5 }],
  ['--listen 9187', { listen: { host: '127.0.0.1', port: 9187 } }],
  ['--listen [::1]:80', { listen: { host: '::1', port: 80 } }],
])('%s', (line, flags) => {
  expect(parseArguments(line.split(' ')).flags).toEqual(flags);
});

test('flags may stand before the command, and tables stay text', () => {
  const line = parseArguments(['-cfg', 'sync', 'verify', '--repair', 'true', '007', '"A b"', '--', '-c']);
  expect(line).toMatchObject({ name: 'verify', flags: { config: 'sync' }, operands: ['true', '007', '"A b"', '-c'] });
});

test.each([
  ['verfy', 'Did you mean "verify"'],
  ['shop.json', 'goes after --config'],
  ['--sorce postgres://u:hunter2@h/d', 'Did you mean --source'],
  ['sync postgres://u:hunter2@h/d', 'after --source or --target'],
  ['postgres://u:hunter2@h/d', 'is not a command'],
  ['verify -c', 'belongs to `sslr sync`'],
  ['--adopt=yes', 'is a switch'],
  ['--jobs 0', 'whole number'],
  ['--config --json', 'needs a file'],
  ['--source=', 'needs a connection'],
  ['--updates-only --deletes-only', 'cannot be used together'],
  ['status --max-lag 60', 'with its unit'],
  ['init extra', 'no use for "extra"'],
])('%s is refused', (line, hint) => {
  let error;
  try {
    parseArguments(line.split(' '));
  } catch (thrown) {
    error = thrown;
  }
  expect(error).toBeInstanceOf(UsageError);
  expect(`${error.message} ${error.remedy}`).toContain(hint);
  expect(error.message).not.toContain('hunter2');
});

test('help and the manual have every flag, and every example parses', async () => {
  const manual = fs.readFileSync(path.join(checkout, 'docs/commands.md'), 'utf8');
  for (const [name, command] of Object.entries(COMMANDS)) {
    const help = await helpText(name, command);
    expect(manual).toContain(`\n## ${name}\n`);
    for (const flag of Object.keys({ ...command.flags, ...COMMON_FLAGS })) {
      expect(help).toContain(`--${flag}`);
      expect(manual).toContain(`\`--${flag}`);
    }
    expect(command.examples).not.toEqual([]);
    for (const [example] of command.examples) {
      expect(help).toContain(example);
      const words = example.replace(/ [>|].*/, '').match(/"[^"]*"|'[^']*'|\S+/g);
      expect(parseArguments(words.slice(1)).command).toBe(command);
    }
  }
});

test('help and the version go to stdout, and a reader that has left is no fault', async () => {
  const { version } = JSON.parse(fs.readFileSync(path.join(checkout, 'package.json'), 'utf8'));
  expect(await runSslr(['--version'])).toMatchObject({ code: 0, stdout: `${version}\n`, stderr: '' });
  expect(await runSslr(['-h'])).toMatchObject({ code: 0, stdout: expect.stringContaining('sslr verify'), stderr: '' });
  const run = startSslr(['--help']);
  run.child.stdout.destroy();
  expect(await run.exited).toMatchObject({ code: 0, stderr: '' });
});

test('wrong usage exits 2, and a missing config 1', async () => {
  const { dir } = saved();
  expect(await runSslr(['--nope'], { cwd: dir })).toMatchObject({ code: 2, stdout: '' });
  expect(await runSslr([], { cwd: dir })).toMatchObject({ code: 1, stderr: expect.stringContaining('sslr init') });
  expect(await runSslr(['-cfg', 'x.json'], { cwd: dir })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('x.json'),
  });
});

test('all faults of a config are named at once, as text or as JSON, with a stack only at debug level', async () => {
  const { dir } = saved({
    throttlePercent: 50,
    updateChunkSize: '100',
    tables: ['customers'],
    filteredTables: { 'a\x1b[2J\u009b\nb': { where: 'x', uses: ['custmers'] } },
  });
  const { code, stderr } = await runSslr([], { cwd: dir });
  expect(code).toBe(1);
  expect(stderr.split('\n')).toEqual([
    expect.stringMatching(/Z error sslr.json has 3 faults:$/),
    expect.stringMatching(/sslr.json:4: throttlePercent: .*"throttlePercentage"/),
    expect.stringMatching(/sslr.json:5: updateChunkSize: .*Remove the quotes/),
    expect.stringMatching(/^[ -~]*"custmers" is not a configured table. Did you mean "customers"\?$/),
    '',
  ]);

  const debug = await runSslr([], { cwd: dir, env: { LOG_FORMAT: 'json', LOG_LEVEL: 'Debug' } });
  const [fault, stack] = debug.stderr
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(fault).toMatchObject({ level: 'error', details: { length: 3 } });
  expect(stack.details[0]).toMatch(/^at /);
});

test('a config may come through a pipe, and an endless one is refused', async () => {
  const env = { PATH: pathWithSslr(saved().dir) };
  const script = `sslr -cfg <(echo '{"jobz": 1}'); sslr -cfg <(:); sslr -cfg <(yes); true`;
  expect((await mustRun('bash', ['-c', script], { env })).stderr).toMatch(/"jobs".*is empty.*larger than 10 MB/s);
});

test('bash completes commands and their own flags', async () => {
  const { dir } = saved();
  const script = `
    eval "$(sslr completion bash)"
    complete=$(complete -p sslr | sed 's/.* -F \\([^ ]*\\) .*/\\1/')
    try() { COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); $complete; echo "\${COMPREPLY[*]}"; }
    try sslr ve; try sslr status --ma; try sslr --con`;
  const { stdout } = await mustRun('bash', ['-c', script], { env: { PATH: pathWithSslr(dir), SHELL: '/bin/zsh' } });
  expect(stdout).toBe('verify\n--max-lag\n--continuous --config\n');
});
