// Reaches a server through the system's ssh, so that the user's keys, agent, config and known hosts apply. One ssh
// serves all connections to a server. It listens on a socket in a private directory, which no other account can use.
import { spawn, type ChildProcess } from 'node:child_process';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { isIPv6, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { SslrError } from '../errors.js';
import { socketPath, type Host } from './conninfo.js';
import { sshArguments } from './ssh-host.js';

/**
 * Runs ssh until its own input closes, which happens however sslr ends, kill -9 included. A Ctrl-C must not end it
 * sooner, as sslr still needs the tunnel to cancel its statements.
 */
const KEEPER = `
  trap '' INT
  directory=$1; shift
  exec 3<&0
  ssh "$@" </dev/null & tunnel=$!
  { read -r _ <&3; kill $tunnel; } >/dev/null 2>&1 & watcher=$!
  wait $tunnel; code=$?
  kill $watcher 2>/dev/null; wait $watcher 2>/dev/null; rm -rf "$directory" 2>/dev/null; exit $code`;

const OPTIONS = [
  // A host that has gone silent is given up after 15 seconds.
  ...['ServerAliveInterval=5', 'ServerAliveCountMax=3'],
  // A shared master connection would keep the tunnel after sslr has ended.
  ...['ControlMaster=no', 'ControlPath=none'],
  ...['ClearAllForwardings=no', 'ExitOnForwardFailure=no', 'LogLevel=INFO'],
].flatMap((option) => ['-o', option]);

/** A command may close its connections and open new ones a moment later, and a login can be slow or ask for a code. */
const LINGER_MS = 2000;
const COMMAND_NOT_FOUND = 127;

/** The path of a socket is limited to about 100 bytes, and ssh would take a colon in it for a separator. */
function privateDirectory(): string {
  const parent = Buffer.byteLength(tmpdir()) > 80 || tmpdir().includes(':') ? '/tmp' : tmpdir();
  try {
    return mkdtempSync(path.join(parent, 'sslr-'));
  } catch (cause) {
    throw new SslrError(`the socket for ssh cannot be made in ${parent}`, {
      code: 'SSH',
      remedy: 'Set TMPDIR to a directory that this account may write to.',
      cause,
    });
  }
}

class Tunnel {
  readonly socket: string;
  readonly ready: Promise<void>;
  private readonly keeper: ChildProcess;
  private said = '';
  private exitCode: number | undefined;

  constructor(
    private readonly destination: string,
    server: Host,
    timeoutMs: number,
  ) {
    if (process.platform === 'win32')
      throw new SslrError('sslr cannot run ssh on Windows', {
        remedy: 'Open a tunnel with `ssh -L`, and connect to its port.',
      });
    const directory = privateDirectory();
    this.socket = path.join(directory, 'tunnel');
    const name = server.address ?? server.host;
    const forward = `${this.socket}:${socketPath(server) ?? `${isIPv6(name) ? `[${name}]` : name}:${server.port}`}`;
    const timeout = `ConnectTimeout=${Math.ceil(timeoutMs / 1000)}`;
    const args = ['-N', ...OPTIONS, '-o', timeout, '-L', forward, ...sshArguments(destination)];
    this.keeper = spawn('/bin/sh', ['-c', KEEPER, 'sslr-ssh', directory, ...args], {
      stdio: ['pipe', 'ignore', 'pipe'],
    });
    this.keeper.stderr?.setEncoding('utf8').on('data', (text: string) => (this.said = (this.said + text).slice(-2000)));
    this.keeper.stdin?.on('error', () => undefined);
    const ended = (code: unknown) => {
      this.exitCode = typeof code === 'number' ? code : -1;
      rmSync(directory, { recursive: true, force: true });
    };
    this.keeper.on('exit', ended).on('error', ended);
    for (const handle of [this.keeper, this.keeper.stdin as Socket | null, this.keeper.stderr as Socket | null])
      handle?.unref();
    this.ready = this.untilListening();
  }

  get hasEnded(): boolean {
    return this.exitCode !== undefined;
  }

  /** Why the far host could not pass a connection on, if ssh has said so since the last call. */
  async refusal(): Promise<string | undefined> {
    // The socket closes before ssh's words are read.
    await sleep(50);
    const [, reason] = /open failed: (.*)\s*$/.exec(this.said) ?? [];
    if (reason !== undefined) setTimeout(() => (this.said = ''), 100).unref();
    return reason;
  }

  /** The process then stays until ssh is gone. */
  close(): void {
    this.keeper.ref();
    this.keeper.stdin?.end();
  }

  /** There is no time limit here, as ssh may be asking at the terminal for a passphrase. */
  private async untilListening(): Promise<void> {
    while (!this.hasEnded && !existsSync(this.socket)) await sleep(10);
    if (!this.hasEnded) return;
    await sleep(50);
    if (this.exitCode === COMMAND_NOT_FOUND)
      throw new SslrError('there is no ssh on the PATH', { code: 'SSH', remedy: 'Install the OpenSSH client.' });
    const said = this.said
      .split('\n')
      .filter((line) => /\w/.test(line))
      .slice(-2)
      .join(' ')
      .replace(/\s+/g, ' ')
      .trim();
    const command = ['ssh', ...sshArguments(this.destination).filter((word) => word !== '--')].join(' ');
    throw new SslrError(`ssh failed${said === '' ? '' : `: ${said.replace(/\.$/, '')}`}`, {
      code: 'SSH',
      remedy: `See that \`${command}\` logs in with no question, as the user that sslr runs as.`,
      transient: !/denied|verification failed|authentication failures|bad |terminating/i.test(said),
    });
  }
}

const tunnels = new Map<string, Tunnel>();
let holders = 0;
let lingering: NodeJS.Timeout | undefined;

function closeAll(): void {
  clearTimeout(lingering);
  process.off('beforeExit', closeAll);
  for (const tunnel of tunnels.values()) tunnel.close();
  tunnels.clear();
}

/** Keeps the tunnels open until the function that it returns is called. */
export function holdTunnels(): () => void {
  clearTimeout(lingering);
  process.off('beforeExit', closeAll);
  holders++;
  return () => {
    if (--holders > 0) return;
    // One that is still logging in has nobody left to wait for it.
    const isLoggingIn = [...tunnels.values()].some(({ socket }) => !existsSync(socket));
    lingering = setTimeout(closeAll, isLoggingIn ? 0 : LINGER_MS).unref();
    process.once('beforeExit', closeAll);
  };
}

export type OpenTunnel = Pick<Tunnel, 'socket' | 'refusal'>;

/** Gives the tunnel to a server, and starts ssh if it is not running. The caller must hold the tunnels. */
export async function openTunnel(destination: string, server: Host, timeoutMs: number): Promise<OpenTunnel> {
  const key = JSON.stringify([destination, server.address ?? server.host, server.port]);
  const known = tunnels.get(key);
  const tunnel = known && !known.hasEnded ? known : new Tunnel(destination, server, timeoutMs);
  tunnels.set(key, tunnel);
  await tunnel.ready;
  return tunnel;
}
