import { spawn } from 'node:child_process';
import path from 'node:path';
import { checkout } from './binaries.js';

export const SSLR = path.join(checkout, 'bin', 'sslr.js');

/** Nothing of the developer's own set-up may reach a child: no PG* variable, URL, log setting or ~/.pgpass. */
function cleanEnvironment(home) {
  return { PATH: process.env.PATH, HOME: home, LC_ALL: 'C', TZ: 'UTC' };
}

/**
 * Starts a program. The result's `stdout` and `stderr` grow as it runs; `exited` resolves to the same object, which
 * then has `code` and `signal`. `json` parses stdout. `env` adds to a clean environment; `input` is its stdin.
 */
export function start(program, args, { env, input = '', cwd = checkout, ...options } = {}) {
  const child = spawn(program, args, { ...options, cwd, env: { ...cleanEnvironment(cwd), ...env } });
  const run = {
    child,
    stdout: '',
    stderr: '',
    code: undefined,
    signal: undefined,
    /** Sends a signal and waits for the end. */
    stop(signal = 'SIGTERM') {
      child.kill(signal);
      return run.exited;
    },
    exited: new Promise((resolve, reject) => {
      child.on('error', reject);
      child.on('close', (code, signal) => resolve(Object.assign(run, { code, signal })));
    }),
  };
  for (const stream of ['stdout', 'stderr']) {
    child[stream].setEncoding('utf8').on('data', (text) => (run[stream] += text));
  }
  // A program may end without reading its input.
  child.stdin.on('error', () => {}).end(input);
  return withJson(run);
}

/** `json` is not enumerable, or printing a failed run would throw on output that is not JSON. */
export function withJson(run) {
  return Object.defineProperty(run, 'json', { get: () => parseOutput(run) });
}

function parseOutput({ stdout, stderr, code }) {
  try {
    return JSON.parse(stdout);
  } catch (cause) {
    throw new Error(`No JSON on stdout (exit ${code}):\n${stdout}\n${stderr}`, { cause });
  }
}

/** Runs a program to its end, and throws with its output unless it exits 0. */
export async function mustRun(program, args, options) {
  const run = await start(program, args, options).exited;
  if (run.code !== 0) {
    throw new Error(`${program} ${args.join(' ')} ended with ${run.code ?? run.signal}:\n${run.stdout}${run.stderr}`);
  }
  return run;
}

export function startSslr(args, options) {
  return start(process.execPath, [SSLR, ...args], options);
}

export function runSslr(args, options) {
  return startSslr(args, options).exited;
}
