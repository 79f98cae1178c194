import type { Run } from '../../engine/run.js';
import { SslrError } from '../../errors.js';
import { parseConnection } from '../../pg/conninfo.js';
import { runProgram } from '../../programs.js';

type Hook = 'freeze' | 'unfreeze' | 'after';

/**
 * The variables that a hook gets. They hold no password. Nothing is put into the command's own text, where a name could
 * turn into shell syntax.
 */
function factsOf({ config }: Run): NodeJS.ProcessEnv {
  const facts: NodeJS.ProcessEnv = {};
  for (const side of ['source', 'target'] as const) {
    const { hosts, database, user } = parseConnection(config[side]);
    const prefix = `SSLR_${side.toUpperCase()}`;
    facts[`${prefix}_HOST`] = hosts.map(({ host }) => host).join();
    facts[`${prefix}_PORT`] = hosts.map(({ port }) => port).join();
    facts[`${prefix}_DATABASE`] = database;
    facts[`${prefix}_USER`] = user;
  }
  return facts;
}

/** Runs one of the user's commands, and passes on its output as notes. */
export async function runHook(run: Run, step: Hook, command: string, facts: NodeJS.ProcessEnv = {}): Promise<void> {
  const { failure } = await runProgram(command, [], {
    shell: true,
    signal: run.signal,
    env: { ...process.env, ...factsOf(run), SSLR_STEP: step, ...facts },
    onLine: (line) => run.note(null, `--${step}-command: ${line}`),
  });
  if (failure !== null) throw new SslrError(`--${step}-command ${failure}`);
}
