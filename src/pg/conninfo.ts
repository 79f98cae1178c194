// A connection string, its service file and the PG* variables become one checked ConnectionInfo.
import { existsSync } from 'node:fs';
import { isIP } from 'node:net';
import { userInfo } from 'node:os';
import type { SecureVersion } from 'node:tls';
import { ConfigError } from '../errors.js';
import { readPassfile, readService, userFiles, type StoredPassword } from './conninfo-files.js';
import {
  intendedKeyword,
  isForeign,
  isKeyword,
  KEYWORDS,
  type Keyword,
  type KeywordValues,
} from './conninfo-keywords.js';
import { splitConnectionString, type Pair } from './conninfo-syntax.js';
import { cite, redact } from './redact.js';

const SSL_MODES = ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full'] as const;
const SESSION_KINDS = ['any', 'read-write', 'read-only', 'primary', 'standby', 'prefer-standby'] as const;
const PREFERENCES = ['disable', 'prefer', 'require'] as const;
const TLS_VERSIONS = ['TLSv1', 'TLSv1.1', 'TLSv1.2', 'TLSv1.3'] as const;
const AUTH_METHODS = ['password', 'md5', 'gss', 'sspi', 'scram-sha-256', 'none'];
const DEFAULT_PORT = 5432;
const SOCKET_DIRECTORIES = ['/var/run/postgresql', '/run/postgresql', '/tmp'];
const SETTING_VARIABLES = { timezone: 'PGTZ', datestyle: 'PGDATESTYLE', geqo: 'PGGEQO' };

export interface Host {
  /** A name, an IP address, or the directory of a Unix socket. */
  host: string;
  /** The address to connect to, from `hostaddr`. `host` then serves for the certificate and the password file. */
  address: string | undefined;
  port: number;
}

export interface TlsInfo {
  mode: (typeof SSL_MODES)[number];
  direct: boolean;
  sni: boolean;
  sendCertificate: boolean;
  minVersion: SecureVersion;
  maxVersion: SecureVersion | undefined;
  /** The files that were named. The others are looked for in `directory`. */
  files: Pick<KeywordValues, 'sslrootcert' | 'sslcert' | 'sslkey' | 'sslcrl' | 'sslcrldir'>;
  directory: string;
  /** Bundles that `sslrootcert=system` trusts beside Node's own. */
  systemRoots: string[];
  passphrase: () => string | undefined;
}

/** The ways to a server that a connection string has no words for. */
export interface Access {
  /** The host that ssh is to go through. The connection's own hosts are then named as that host sees them. */
  ssh?: string | undefined;
  /** A shell command that prints the password. */
  passwordCommand?: string | undefined;
}

/** Secrets are behind functions, so that printing or serialising this object shows none of them. */
export interface ConnectionInfo extends Access {
  hosts: Host[];
  user: string;
  database: string;
  password: (host: Host) => StoredPassword;
  tls: TlsInfo;
  /** The time allowed for connecting to each address; 0 waits without end. */
  timeoutMs: number;
  /** Idle time before TCP keepalive probes; 0 sends none. */
  keepaliveMs: number;
  sessionKind: (typeof SESSION_KINDS)[number];
  shuffleHosts: boolean;
  channelBinding: (typeof PREFERENCES)[number];
  requireAuth: string | undefined;
  /** libpq's parameters, from the string, its service file and the environment. */
  parameters: () => KeywordValues;
  /** What the server is sent at start-up. */
  settings: () => Record<string, string>;
  /**
   * Hides passwords in a message. It also hides any quoted parameter that followed a password, since that may be the
   * tail of a password with a bare & or space in it.
   */
  redact: (message: string) => string;
}

export function parseConnection(text: string, env: NodeJS.ProcessEnv = process.env): ConnectionInfo {
  const written = classify(splitConnectionString(text));
  const inherited = fromEnvironment(env);
  const { service, servicefile } = { ...inherited.parameters, ...written.parameters };
  const shared = classify(service ? readService(service, servicefile, env) : []);
  // An empty value overrides the environment and then stands for the default.
  const given: KeywordValues = Object.fromEntries(
    Object.entries({ ...inherited.parameters, ...shared.parameters, ...written.parameters }).filter(([, x]) => x),
  );
  refuseUnsupported(given);

  const user = given.user ?? accountName();
  const database = given.dbname ?? user;
  const passfile = given.passfile ?? userFiles(env).passfile;
  const timeout = integer(given, 'connect_timeout') ?? 10;
  const idle = integer(given, 'keepalives_idle') ?? 0;
  return {
    hosts: readHosts(given),
    user,
    database,
    password: ({ host, port }) =>
      given.password === undefined
        ? findPassword(passfile, host, [String(port), database, user])
        : { password: given.password },
    tls: readTls(given, env),
    // Past 2^31 ms a timer fires at once.
    timeoutMs: Math.min(Math.max(timeout, 0) * 1000, 2 ** 31 - 1),
    keepaliveMs: integer(given, 'keepalives') === 0 ? 0 : (idle > 0 ? idle : 15) * 1000,
    sessionKind: choice(given, 'target_session_attrs', SESSION_KINDS) ?? 'any',
    shuffleHosts: choice(given, 'load_balance_hosts', ['disable', 'random']) === 'random',
    channelBinding: choice(given, 'channel_binding', PREFERENCES) ?? 'prefer',
    requireAuth: readRequireAuth(given),
    parameters: () => given,
    settings: () => ({
      ...inherited.settings,
      ...shared.settings,
      ...written.settings,
      ...(given.options && { options: given.options }),
      application_name: given.application_name ?? given.fallback_application_name ?? 'sslr',
      client_encoding: 'UTF8',
    }),
    redact: (message) => redact(written.passwordTails.reduce((rest, word) => rest.replaceAll(word, '…'), message)),
  };
}

export function withAccess(info: ConnectionInfo, access: Access): ConnectionInfo {
  const { host, hostaddr } = info.parameters();
  // This machine's sockets say nothing of the far one's.
  const isUnnamed = access.ssh !== undefined && host === undefined && hostaddr === undefined;
  return { ...info, ...access, hosts: info.hosts.map((each) => (isUnnamed ? { ...each, host: 'localhost' } : each)) };
}

/** `user@host:port/database`, safe to print. */
export function describeConnection(info: ConnectionInfo): string {
  // In `user= password=secret`, which an unset shell variable leaves, the second pair is the user's name.
  return `${redact(info.user)}@${info.hosts.map(describeHost).join(',')}/${redact(info.database)}${info.ssh === undefined ? '' : ` through ${info.ssh}`}`;
}

export function describeHost({ host, port }: Host): string {
  return `${isIP(host) === 6 ? `[${host}]` : redact(host)}:${port}`;
}

/** The Unix socket that a host stands for, if it does. A leading @ is Linux's abstract namespace. */
export function socketPath({ host, address, port }: Host): string | undefined {
  if (address !== undefined || !/^[/@]/.test(host)) return undefined;
  return `${host.replace(/^@/, '\0')}/.s.PGSQL.${port}`;
}

export function isLocal(host: Host): boolean {
  return socketPath(host) !== undefined || /^(localhost|127(\.\d{1,3}){3}|::1)$/i.test(host.address ?? host.host);
}

interface Layer {
  parameters: KeywordValues;
  /** Parameters that libpq does not know go to the server as run-time settings, as they did with the Go tool. */
  settings: Record<string, string>;
}

function classify(pairs: Pair[]): Layer & { passwordTails: string[] } {
  const layer: Layer = { parameters: {}, settings: {} };
  const passwordTails: string[] = [];
  let afterPassword = false;
  for (const [key, value] of pairs.map(canonical)) {
    if (isKeyword(key)) {
      layer.parameters[key] = value;
      afterPassword = key.endsWith('password');
    } else if (!isForeign(key)) {
      const meant = intendedKeyword(key);
      if (meant) {
        throw new ConfigError(`The connection string has an unknown parameter${afterPassword ? '' : ` ${cite(key)}`}`, {
          remedy: `Did you mean ${meant}?`,
        });
      }
      layer.settings[key.toLowerCase()] = value;
      if (afterPassword) passwordTails.push(`"${key.toLowerCase()}"`, `"${value}"`);
    }
  }
  return { ...layer, passwordTails };
}

function canonical([key, value]: Pair): Pair {
  if (key === 'database') return ['dbname', value];
  if (key === 'requiressl') return ['sslmode', value.startsWith('1') ? 'require' : 'prefer'];
  if (key === 'ssl' && value === 'true') return ['sslmode', 'require'];
  return [key, value];
}

function fromEnvironment(env: NodeJS.ProcessEnv): Layer {
  const read = (variables: Record<string, string | null>): Pair[] =>
    Object.entries(variables).flatMap(([key, name]): Pair[] => (name && env[name] ? [[key, env[name]]] : []));
  return classify([...read(KEYWORDS), ...read(SETTING_VARIABLES)]);
}

function refuseUnsupported(given: KeywordValues): void {
  const unsupported = [
    choice(given, 'gssencmode', PREFERENCES) === 'require' && 'gssencmode=require',
    choice(given, 'sslcertmode', ['disable', 'allow', 'require']) === 'require' && 'sslcertmode=require',
    given.requirepeer && 'requirepeer',
    !/^(0|off|false|no)$/i.test(given.replication ?? '0') && 'replication',
  ].find(Boolean);
  if (unsupported) {
    throw new ConfigError(`The connection parameter ${unsupported} is not supported`, {
      remedy: 'Remove it. To be sure of the server and encrypt the connection, use sslmode=verify-full.',
    });
  }
}

function readHosts(given: KeywordValues): Host[] {
  const [names = [], addresses = [], ports = []] = [given.host, given.hostaddr, given.port].map((x) => x?.split(','));
  const count = Math.max(names.length, addresses.length, 1);
  if (names.length > 0 && addresses.length > 0 && names.length !== addresses.length) {
    throw invalid('hostaddr', 'one address for each host');
  }
  if (ports.length > 1 && ports.length !== count) throw invalid('port', 'one port, or one for each host');
  const numbers = ports.map(readPort);
  return Array.from({ length: count }, (_, i) => {
    const [name = '', address = '', port = DEFAULT_PORT] = [names[i], addresses[i], numbers[ports.length > 1 ? i : 0]];
    if (address && !isIP(address)) throw invalid('hostaddr', 'a numeric IP address');
    // A whole URL, or user:password@host, given as the host would be printed with its password.
    if (/^[^/@].*@/s.test(name)) throw invalid('host', 'a host name, an IP address or a socket directory');
    return { host: name || address || defaultHost(port), address: address || undefined, port };
  });
}

function readPort(digits: string): number {
  if (digits === '') return DEFAULT_PORT;
  const port = /^\d+$/.test(digits.trim()) ? Number(digits) : 0;
  if (port < 1 || port > 65535) throw invalid('port', 'a number from 1 to 65535');
  return port;
}

/** libpq's socket directory is fixed when it is built, and differs between distributions. */
function defaultHost(port: number): string {
  const listening = (host: string): boolean => existsSync(socketPath({ host, port, address: undefined }) ?? '');
  return SOCKET_DIRECTORIES.find(listening) ?? 'localhost';
}

function findPassword(passfile: string, host: string, rest: [string, string, string]): StoredPassword {
  const local = SOCKET_DIRECTORIES.includes(host) ? readPassfile(passfile, ['localhost', ...rest]) : {};
  return local.password ? local : readPassfile(passfile, [host, ...rest]);
}

function readTls(given: KeywordValues, env: NodeJS.ProcessEnv): TlsInfo {
  const { sslrootcert, sslcert, sslkey, sslcrl, sslcrldir } = given;
  const mode = choice(given, 'sslmode', SSL_MODES) ?? (sslrootcert === 'system' ? 'verify-full' : 'prefer');
  if (sslrootcert === 'system' && mode !== 'verify-full')
    throw invalid('sslmode', 'verify-full with sslrootcert=system');
  const direct = choice(given, 'sslnegotiation', ['postgres', 'direct']) === 'direct';
  if (direct && !demandsTls(mode)) throw invalid('sslmode', 'require or stronger with sslnegotiation=direct');
  const bundles = ['/etc/ssl/certs/ca-certificates.crt', '/etc/pki/tls/certs/ca-bundle.crt', '/etc/ssl/cert.pem'];
  return {
    mode,
    direct,
    sni: given.sslsni !== '0',
    sendCertificate: given.sslcertmode !== 'disable',
    minVersion: choice(given, 'ssl_min_protocol_version', TLS_VERSIONS) ?? 'TLSv1.2',
    maxVersion: choice(given, 'ssl_max_protocol_version', TLS_VERSIONS),
    files: { sslrootcert, sslcert, sslkey, sslcrl, sslcrldir },
    directory: userFiles(env).tlsDirectory,
    systemRoots: [env.SSL_CERT_FILE ?? bundles.find(existsSync), env.NODE_EXTRA_CA_CERTS].flatMap((x) => x ?? []),
    passphrase: () => given.sslpassword,
  };
}

export function demandsTls(mode: TlsInfo['mode']): boolean {
  return SSL_MODES.indexOf(mode) >= SSL_MODES.indexOf('require');
}

function readRequireAuth(given: KeywordValues): string | undefined {
  const methods = given.require_auth?.split(',') ?? [];
  const fits = (prefix: string): boolean => methods.every((x) => AUTH_METHODS.some((known) => x === prefix + known));
  if (!fits('') && !fits('!'))
    throw invalid('require_auth', `some of ${AUTH_METHODS.join(', ')}, all or none after a !`);
  return given.require_auth;
}

function accountName(): string {
  try {
    return userInfo().username;
  } catch {
    throw new ConfigError('The connection string names no user', { remedy: 'Add one, or set PGUSER.' });
  }
}

function choice<const T extends string>(given: KeywordValues, key: Keyword, allowed: readonly T[]): T | undefined {
  const found = allowed.find((x) => x === given[key]);
  if (given[key] !== undefined && found === undefined) throw invalid(key, `one of ${allowed.join(', ')}`);
  return found;
}

function integer(given: KeywordValues, key: Keyword): number | undefined {
  const text = given[key];
  if (text !== undefined && !/^\s*[+-]?\d+\s*$/.test(text)) throw invalid(key, 'a whole number');
  return text === undefined ? undefined : Number(text);
}

function invalid(key: Keyword, expected: string): ConfigError {
  const variable = KEYWORDS[key];
  return new ConfigError(`The connection parameter ${key}${variable ? ` (or ${variable})` : ''} is wrong`, {
    remedy: `It must be ${expected}.`,
  });
}

/** The same connection for a database that a cutover may have frozen, which is then not read-write. */
export function evenIfFrozen(info: ConnectionInfo): ConnectionInfo {
  return info.sessionKind === 'read-write' ? { ...info, sessionKind: 'primary' } : info;
}
