import fs from 'node:fs';
import path from 'node:path';

const DEBIAN = '/usr/lib/postgresql';

/** The path of a program, or undefined. Debian's newest PostgreSQL comes first: PATH has only wrappers of some tools. */
export function findTool(name) {
  const versions = fs.existsSync(DEBIAN) ? fs.readdirSync(DEBIAN).sort((a, b) => Number(b) - Number(a)) : [];
  const dirs = [
    ...versions.map((version) => path.join(DEBIAN, version, 'bin')),
    ...(process.env.PATH ?? '').split(path.delimiter),
    '/usr/sbin',
  ];
  return dirs.map((dir) => path.join(dir, name)).find((file) => fs.existsSync(file));
}

/** Skips the running test, whose context is given. Under SSLR_TEST_NO_SKIPS, as in CI, it fails instead. */
export function skipFor(context, reason) {
  if (process.env.SSLR_TEST_NO_SKIPS) throw new Error(`${reason}, and SSLR_TEST_NO_SKIPS is set`);
  context.skip(reason);
}

/** The path of a program that the test cannot run without. Its directory can be a cluster's `bin`. */
export function needTool(context, name) {
  return findTool(name) ?? skipFor(context, `${name} is not installed`);
}

/** The SQL of the Chinook sample database. */
export function needChinook(context) {
  const file = process.env.SSLR_TEST_CHINOOK || skipFor(context, 'SSLR_TEST_CHINOOK does not name chinook.sql');
  return fs.readFileSync(file, 'utf8');
}
