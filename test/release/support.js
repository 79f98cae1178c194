// Builds the released sslr from the git history, so that tests can run it beside today's.
import { execFile } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { afterAll, onTestFinished } from 'vitest';
import { checkout } from '../support/binaries.js';
import { scratchDirectory, start } from '../support/index.js';
import { skipFor } from '../support/tools.js';

/** The commit that users have. What they wrote against it, and what they stored with it, must keep working. */
const RELEASE = 'aa24ca8';

/** Unlike `mustRun`, it keeps the developer's environment, in which npm finds its settings and its cache. */
const run = promisify(execFile);

async function historyHasRelease() {
  try {
    await run('git', ['cat-file', '-e', `${RELEASE}^{commit}`], { cwd: checkout });
    return true;
  } catch {
    return false;
  }
}

/** Leaves out the test servers and the linters, which are most of the download. The lock file still sets the versions. */
function keepOnlyBuildTools(file) {
  const manifest = JSON.parse(fs.readFileSync(file, 'utf8'));
  const tools = Object.entries(manifest.devDependencies).filter(([name]) =>
    /^(typescript|rolldown|@types\/.*)$/.test(name),
  );
  fs.writeFileSync(file, JSON.stringify({ ...manifest, devDependencies: Object.fromEntries(tools) }));
}

async function build(dir) {
  const archive = path.join(dir, 'release.tar');
  await run('git', ['archive', '--output', archive, RELEASE], { cwd: checkout });
  await run('tar', ['-xf', archive], { cwd: dir });
  // The release gets its own dependencies, as today's may differ.
  keepOnlyBuildTools(path.join(dir, 'package.json'));
  await run('npm', ['ci', '--include=dev', '--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund'], {
    cwd: dir,
  });
  await run('npm', ['run', 'build'], { cwd: dir });
}

/** An installation of sslr, the released one or today's. */
function installation(dir) {
  const spawn = (args, options) => {
    const child = start(process.execPath, [path.join(dir, 'bin', 'sslr.js'), ...args], options);
    onTestFinished(() => child.stop('SIGKILL'));
    return child;
  };
  return {
    dir,
    /** Starts it in the directory of a fixture. It is killed when the test ends. */
    spawn: (db, args) => spawn(args, { cwd: db.dir }),
    /** Runs it in the directory of a fixture, and throws with its output unless it exits with `code`. */
    async exits(code, db, args) {
      const ended = await spawn(args, { cwd: db.dir }).exited;
      if (ended.code === code) return ended;
      throw new Error(
        `${dir}: sslr ${args.join(' ')}: exit ${ended.code}, not ${code}\n${ended.stdout}\n${ended.stderr}`,
      );
    },
  };
}

export const today = installation(checkout);

/**
 * To be awaited at the top of a file. It gives a function that takes a test's context and returns the release, or
 * skips the test where the history lacks the commit, as in a shallow clone.
 */
export async function buildRelease() {
  if (!(await historyHasRelease())) return (context) => skipFor(context, `The git history lacks commit ${RELEASE}`);
  const scratch = scratchDirectory();
  afterAll(() => scratch.remove());
  await build(scratch.dir);
  return () => installation(scratch.dir);
}
