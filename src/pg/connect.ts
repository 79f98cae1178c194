// Tries a connection string's hosts, addresses and TLS choices in libpq's order.
import { createHash } from 'node:crypto';
import { lookup } from 'node:dns/promises';
import { SslrError, withRemedy } from '../errors.js';
import { TOO_MANY_CONNECTIONS, type Side } from './codes.js';
import { diagnose, isLoginRefused, passwordRemedy } from './connect-errors.js';
import {
  demandsTls,
  describeConnection,
  describeHost,
  socketPath,
  type ConnectionInfo,
  type Host,
} from './conninfo.js';
import { logIn, type Link } from './link.js';
import { commandedPassword } from './password-command.js';
import { tlsOptions } from './tls.js';
import { openTunnel, type OpenTunnel } from './tunnel.js';
import { Wire, type Address } from './wire.js';

/** For a step that has a time limit of its own, or may be waiting for a person. */
const NO_LIMIT = { timeoutMs: 0 };

interface ConnectOptions {
  side: Side;
  signal?: AbortSignal;
  /** With a seed, load_balance_hosts gives the same order each time. A change of server means comparing every row. */
  seed?: () => string;
  /**
   * The server that the run has been using, which is tried first. While it is `inUse`, its address is tried even if its
   * name now leads elsewhere.
   */
  home?: { host: Host; inUse: boolean };
}

interface Endpoint {
  info: ConnectionInfo;
  host: Host;
  address: Address;
  tunnel?: OpenTunnel;
}

interface ConnectFailure {
  host: Host;
  error: SslrError;
}

/** Makes one attempt at each host. Rejects with an SslrError, or with the signal's reason. */
export async function connect(info: ConnectionInfo, { side, signal, seed, home }: ConnectOptions): Promise<Link> {
  const isHome = (host: Host) => host.host === home?.host.host && host.port === home.host.port;
  const listed = info.shuffleHosts ? shuffled(info.hosts, seed?.() ?? String(Math.random())) : info.hosts;
  const hosts = [...listed.filter(isHome), ...listed.filter((host) => !isHome(host))];
  const kinds = info.sessionKind === 'prefer-standby' ? (['standby', 'any'] as const) : [info.sessionKind];
  let failures: ConnectFailure[] = [];
  for (const kind of kinds) {
    failures = [];
    const fail = (host: Host, cause: unknown): void => {
      signal?.throwIfAborted();
      const error = diagnose(cause);
      failures.push({ host, error });
      // As in libpq, a server that is up and refuses the login ends the search.
      const isFull = error.code === TOO_MANY_CONNECTIONS && isHome(host) && home?.inUse === true;
      if (!error.transient || isFull) throw summarize(side, info, failures);
    };
    for (const host of hosts) {
      const endpoints = await endpointsOf(info, host, { signal, home: isHome(host) ? home : undefined }).catch(
        (error: unknown) => {
          fail(host, error);
          return [];
        },
      );
      for (const endpoint of endpoints) {
        // Under prefer-standby a run that had to take a primary stays there.
        const wanted = isHome(host) && home?.inUse && info.sessionKind === 'prefer-standby' ? 'any' : kind;
        try {
          return await accept(wanted, await logInAt(endpoint, signal));
        } catch (error) {
          fail(host, await explainFailure(endpoint, error));
        }
      }
    }
  }
  throw summarize(side, info, failures);
}

/** The addresses to try for one host. `home` is given if this host is the run's home. */
async function endpointsOf(
  info: ConnectionInfo,
  host: Host,
  { signal, home }: Pick<ConnectOptions, 'signal' | 'home'>,
): Promise<Endpoint[]> {
  const { ssh, timeoutMs } = info;
  if (ssh !== undefined) {
    const tunnel = await withTimeout(NO_LIMIT, signal, () => openTunnel(ssh, host, timeoutMs));
    return [{ info, host, address: { path: tunnel.socket }, tunnel }];
  }
  const found = await withTimeout(info, signal, () => resolve(host));
  return (home ? homeFirst(found, home) : found).map((address) => ({
    info,
    host: 'path' in address ? host : { ...host, address: address.host },
    address,
  }));
}

/** A password from a command may have expired or been replaced, so after a refusal the command is asked once more. */
async function logInAt(endpoint: Endpoint, signal: AbortSignal | undefined): Promise<Link> {
  const { info, host } = endpoint;
  const tryAs = (login: ConnectionInfo) =>
    withTimeout(info, signal, (stop) => negotiate({ ...endpoint, info: login }, stop));
  if (info.passwordCommand === undefined) return tryAs(info);
  const ask = (refused?: string) => withTimeout(NO_LIMIT, signal, () => commandedPassword(info, host, refused));
  const tryWith = (password: string) => tryAs({ ...info, password: () => ({ password }) });
  const first = await ask();
  return tryWith(first).catch(async (error: unknown) => {
    const second = isLoginRefused(diagnose(error)) ? await ask(first) : first;
    if (second === first) throw error;
    return tryWith(second);
  });
}

/** Adds what only sslr knows to the reason why a login failed. */
async function explainFailure({ info, host, tunnel }: Endpoint, cause: unknown): Promise<SslrError> {
  const error = diagnose(cause);
  if (!error.transient && isLoginRefused(error)) return withRemedy(error, passwordRemedy(info, host) ?? error.remedy);
  const refusal = error.transient ? await tunnel?.refusal() : undefined;
  if (refusal === undefined) return error;
  return new SslrError(`the SSH host cannot reach the server (${refusal})`, {
    code: error.code,
    remedy: "Give the server's host and port as the SSH host sees them, and check that its sshd allows forwarding.",
    transient: true,
  });
}

function shuffled(hosts: Host[], seed: string): Host[] {
  const hash = (text: string) => createHash('sha256').update(text).digest().readUInt32BE();
  const rank = (host: Host) => hash(`${seed} ${describeHost(host)}`);
  return hosts.toSorted((a, b) => rank(a) - rank(b));
}

/** Puts the home server's address first. One name can stand for several servers, and resolve to another each time. */
function homeFirst(addresses: Address[], { host, inUse }: { host: Host; inUse: boolean }): Address[] {
  const others = addresses.filter((address) => 'path' in address || address.host !== host.address);
  const stays = host.address !== undefined && (inUse || others.length < addresses.length);
  return stays ? [{ host: host.address ?? '', port: host.port }, ...others] : others;
}

async function resolve(host: Host): Promise<Address[]> {
  const path = socketPath(host);
  if (path !== undefined) return [{ path }];
  const found = await lookup(host.address ?? host.host, { all: true });
  return found.map(({ address }) => ({ host: address, port: host.port }));
}

/** Runs work until connect_timeout or the caller's signal. Once the work has succeeded, `stop` never fires. */
async function withTimeout<T>(
  { timeoutMs }: Pick<ConnectionInfo, 'timeoutMs'>,
  signal: AbortSignal | undefined,
  work: (stop: AbortSignal) => Promise<T>,
): Promise<T> {
  signal?.throwIfAborted();
  const stop = new AbortController();
  const abort = (): void => stop.abort();
  const timer = timeoutMs > 0 ? setTimeout(abort, timeoutMs) : undefined;
  signal?.addEventListener('abort', abort);
  try {
    return await new Promise<T>((succeed, fail) => {
      stop.signal.addEventListener('abort', () => fail(Object.assign(new Error('timed out'), { code: 'ETIMEDOUT' })));
      work(stop.signal).then(succeed, fail);
    });
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', abort);
  }
}

/** sslmode=allow tries TLS after a refusal without it, and prefer does the opposite. */
async function negotiate(endpoint: Endpoint, stop: AbortSignal): Promise<Link> {
  const mode = socketPath(endpoint.host) !== undefined ? 'disable' : endpoint.info.tls.mode;
  const first = open(endpoint, stop);
  try {
    return await attempt(first, endpoint, mode !== 'disable' && mode !== 'allow');
  } catch (cause) {
    const error = diagnose(cause);
    const refused = !error.transient && error.code !== '3D000';
    const mayTryPlain = mode === 'prefer' && first.encrypted && (refused || error.code === 'ECONNRESET');
    const mayTryTls = mode === 'allow' && refused;
    if (!mayTryPlain && !mayTryTls) throw error;
    return attempt(open(endpoint, stop), endpoint, mayTryTls).catch((second: unknown) => {
      // If pg_hba.conf merely has no line for the second try, the first try's error is the one that explains.
      throw diagnose(second).message.includes('pg_hba.conf') ? error : second;
    });
  }
}

function open({ info, address }: Endpoint, stop: AbortSignal): Wire {
  stop.throwIfAborted();
  const wire = new Wire(address, info.keepaliveMs);
  stop.addEventListener('abort', () => wire.destroy());
  return wire;
}

async function attempt(wire: Wire, endpoint: Endpoint, wantTls: boolean): Promise<Link> {
  const redial = async (stop: AbortSignal): Promise<Wire> => {
    const other = open(endpoint, stop);
    await prepare(other, endpoint, wire.encrypted);
    return other;
  };
  try {
    await prepare(wire, endpoint, wantTls);
    return await logIn(wire, { ...endpoint, redial });
  } catch (error) {
    wire.destroy();
    throw error;
  }
}

async function prepare(wire: Wire, { info: { tls }, host }: Endpoint, wantTls: boolean): Promise<void> {
  await wire.connected();
  if (!wantTls) return;
  if (tls.direct || (await wire.offersTls())) {
    await wire.startTls(() => tlsOptions(tls, host.host));
  } else if (demandsTls(tls.mode)) {
    throw new SslrError(`the server does not offer TLS, which sslmode=${tls.mode} demands`, {
      code: 'SSL_NOT_SUPPORTED',
      remedy: 'Switch ssl on in the server, or use sslmode=prefer on a network that you trust.',
    });
  }
}

async function accept(kind: Exclude<ConnectionInfo['sessionKind'], 'prefer-standby'>, link: Link): Promise<Link> {
  const { standby, readOnly } = link;
  if ({ any: true, 'read-write': !readOnly, 'read-only': readOnly, primary: !standby, standby }[kind]) return link;
  await link.close();
  throw new SslrError(`the server is not ${kind}, which target_session_attrs demands`, {
    code: 'WRONG_SESSION_KIND',
    remedy: 'List a host that is, or wait for the failover to finish.',
    transient: true,
  });
}

function summarize(side: string, info: ConnectionInfo, failures: ConnectFailure[]): SslrError {
  const causes = failures.map(({ host, error }) =>
    info.hosts.length > 1 ? `${describeHost(host)}: ${error.message}` : error.message,
  );
  const last = failures.at(-1)?.error;
  return new SslrError(
    `Cannot connect to the ${side} (${describeConnection(info)}): ${info.redact([...new Set(causes)].join('; '))}`,
    { code: last?.code, remedy: last?.remedy, transient: last?.transient },
  );
}
