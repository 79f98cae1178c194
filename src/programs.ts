import { spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { SslrError } from './errors.js';

interface ProgramOptions {
  env: NodeJS.ProcessEnv;
  signal: AbortSignal;
  /** `program` is a line for the shell. */
  shell?: boolean;
  onLine?: (line: string) => void;
}

interface Ending {
  /** How the program failed, or null if it succeeded. */
  failure: string | null;
  stdout: string;
  stderr: string;
}

/** A program may leave a daemon behind that keeps its pipes open. */
const LAST_OUTPUT_MS = 100;

/** Runs a program to its end. The signal kills it with all that it started, and rejects only once it is gone. */
export async function runProgram(program: string, args: string[], options: ProgramOptions): Promise<Ending> {
  const { env, signal, shell = false, onLine } = options;
  signal.throwIfAborted();
  const grouped = process.platform !== 'win32';
  const child = spawn(program, args, { env, shell, detached: grouped, stdio: ['ignore', 'pipe', 'pipe'] });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'] as const) {
    child[name].setEncoding('utf8').on('data', (text: string) => (output[name] += text));
    if (onLine) createInterface({ input: child[name] }).on('line', onLine);
  }
  const kill = () => {
    try {
      if (child.pid !== undefined) process.kill(grouped ? -child.pid : child.pid, 'SIGKILL');
    } catch {
      // It has ended by itself.
    }
  };
  signal.addEventListener('abort', kill);
  const closed = new Promise((resolve) => child.on('close', resolve));
  try {
    const failure = await new Promise<string | null>((resolve, reject) => {
      child.on('error', (cause) => reject(new SslrError(`Cannot run a program: ${cause.message}`, { cause })));
      child.on('exit', (code, name) =>
        resolve(code === 0 ? null : code === null ? `was ended by ${name}` : `exited with ${code}`),
      );
    });
    await (shell ? Promise.race([closed, sleep(LAST_OUTPUT_MS, undefined, { ref: false })]) : closed);
    signal.throwIfAborted();
    return { failure, ...output };
  } finally {
    signal.removeEventListener('abort', kill);
  }
}
