// Gets a password, such as a cloud's short-lived token, from a command of the user's.
import { SslrError } from '../errors.js';
import { runProgram } from '../programs.js';
import type { ConnectionInfo, Host } from './conninfo.js';

/** The shortest-lived tokens, those of RDS, last 15 minutes. */
const FRESH_FOR_MS = 5 * 60_000;
const PATIENCE_MS = 60_000;

/** The answers are shared by all connections of this process, as a command may take seconds. */
const answers = new Map<string, { password: Promise<string>; at: number }>();

/** The command's output is a secret, and its text or its errors may hold one. So no message quotes any of them. */
function failed(fault: string, remedy = 'Run it in a shell, as the user that sslr runs as, to see why.'): SslrError {
  return new SslrError(`its password command ${fault}`, { code: 'PASSWORD_COMMAND', remedy });
}

async function ask(command: string, facts: NodeJS.ProcessEnv): Promise<string> {
  const stop = new AbortController();
  const giveUp = () => stop.abort(failed(`gave no answer within ${PATIENCE_MS / 1000} seconds`));
  const timer = setTimeout(giveUp, PATIENCE_MS);
  process.once('exit', giveUp);
  try {
    const options = { shell: true, env: { ...process.env, ...facts }, signal: stop.signal };
    const { failure, stdout } = await runProgram(command, [], options);
    const password = stdout.replace(/[\r\n]+$/, '');
    if (failure !== null || password === '') throw failed(failure ?? 'printed nothing');
    if (password.includes('\n')) throw failed('printed several lines', 'Have it print the password alone.');
    return password;
  } finally {
    clearTimeout(timer);
    process.off('exit', giveUp);
  }
}

/** Gives the command's answer. It runs the command again if the last answer is old, or is the one that was `refused`. */
export async function commandedPassword(info: ConnectionInfo, host: Host, refused?: string): Promise<string> {
  const { user, database, passwordCommand = '' } = info;
  const facts = { SSLR_HOST: host.host, SSLR_PORT: String(host.port), SSLR_USER: user, SSLR_DATABASE: database };
  const key = JSON.stringify([passwordCommand, facts]);
  const known = answers.get(key);
  // This clock goes on while the machine sleeps, as a token's does.
  if (known && Date.now() - known.at < FRESH_FOR_MS) {
    const password = await known.password;
    if (password !== refused) return password;
    if (answers.get(key) !== known) return commandedPassword(info, host);
  }
  const answer = { password: ask(passwordCommand, facts), at: Date.now() };
  answers.set(key, answer);
  answer.password.catch(() => answers.delete(key));
  return answer.password;
}
