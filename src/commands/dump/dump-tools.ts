import { existsSync } from 'node:fs';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { foldedName } from '../../catalog/names.js';
import type { Server } from '../../catalog/server.js';
import type { Ignored } from '../../catalog/user-objects.js';
import { connectionOf } from '../../config/connection.js';
import type { Run } from '../../engine/run.js';
import { SslrError } from '../../errors.js';
import type { ConnectionInfo, Host } from '../../pg/conninfo.js';
import { KEYWORDS, type Keyword, type KeywordValues } from '../../pg/conninfo-keywords.js';
import { isPooled } from '../../pg/pooler.js';
import { identifier, qualified, type QualifiedName } from '../../pg/quote.js';
import { firstOf } from '../../pg/session.js';
import { SPELLING, type Settings } from '../../pg/settings.js';
import { systemRoots, trustsSystem } from '../../pg/tls.js';
import { COPY_PREFIX } from '../../plan/selection.js';
import { runProgram } from '../../programs.js';
import { routeLibpq } from './route.js';

type Tool = 'pg_dump' | 'pg_dumpall';
type LeftOut = Pick<Ignored, 'schemas' | 'tables'>;

/**
 * The keywords for which not every supported libpq knows a variable. In a service file, an unknown keyword is an error.
 */
const IN_SERVICE_FILE: Keyword[] = [
  'sslpassword',
  'keepalives',
  'keepalives_idle',
  'keepalives_interval',
  'keepalives_count',
  'tcp_user_timeout',
  'krbsrvname',
  'gsslib',
];

/** The connection as sslr resolved it, for libpq. Nothing of it stands in the arguments, which any user can list. */
function libpqSettings(info: ConnectionInfo, hosts: readonly Host[]): { env: NodeJS.ProcessEnv; service: string[] } {
  const { options = '', application_name, client_encoding, ...settings } = info.settings();
  const given = info.parameters();
  const flags = (values: Settings) =>
    Object.entries(values).map(([name, value]) => `-c ${`${name}=${value}`.replace(/[\s\\]/g, '\\$&')}`);
  const parameters: KeywordValues = {
    ...given,
    application_name: application_name ?? '',
    client_encoding: client_encoding ?? '',
    service: '',
    servicefile: '',
    host: hosts.map(({ host }) => host).join(),
    hostaddr: hosts.map(({ address }) => address ?? '').join(),
    port: hosts.map(({ port }) => port).join(),
    user: info.user,
    dbname: info.database,
    connect_timeout: String(info.timeoutMs / 1000),
    options: [...flags(settings), options, ...flags(SPELLING)].join(' ').trim(),
    // With the system's authorities, sslr checks the host's name under verify-ca too.
    sslmode: trustsSystem(info.tls) ? 'verify-full' : info.tls.mode,
  };
  // These two would beat the options.
  const env: NodeJS.ProcessEnv = { ...process.env, PGTZ: undefined, PGDATESTYLE: undefined };
  for (const [key, variable] of Object.entries(KEYWORDS)) {
    const value = parameters[key as Keyword];
    if (variable !== null) env[variable] = value === '' ? undefined : value;
  }
  return { env, service: IN_SERVICE_FILE.flatMap((key) => (given[key] === undefined ? [] : `${key}=${given[key]}`)) };
}

async function findTool({ signal }: Run, tool: Tool, source: Server): Promise<string> {
  const needed = Math.floor(source.version / 10_000);
  let found = 'there is none on the PATH';
  for (const directory of (process.env.PATH ?? '').split(path.delimiter).filter(Boolean)) {
    const file = path.join(directory, process.platform === 'win32' ? `${tool}.exe` : tool);
    if (!existsSync(file)) continue;
    const { stdout } = await runProgram(file, ['--version'], { env: process.env, signal });
    const version = Number(/\) (\d+)/.exec(stdout)?.[1]);
    if (version >= needed) return file;
    if (version > 0) found = `${file} is version ${version}`;
  }
  throw new SslrError(`A source on PostgreSQL ${needed} needs ${tool} ${needed} or later, and ${found}`, {
    remedy: `Install it (on Debian and Ubuntu, postgresql-client-${needed}), and put its directory on the PATH.`,
  });
}

async function runTool(run: Run, tool: Tool, source: Server, args: string[]): Promise<string> {
  const info = connectionOf(run.config, 'source');
  const program = await findTool(run, tool, source);
  if (await isPooled(run.sources)) {
    const message = `The source is behind a pooler, whose other clients could inherit the settings that ${tool} makes`;
    throw new SslrError(message, { remedy: 'For this command, connect to the server itself with --source.' });
  }
  const { home } = run.sources;
  const { env, service } = libpqSettings(info, home ? [home] : info.hosts);
  const closeRoute = await routeLibpq(env, info, home ?? firstOf(info.hosts));
  const needsRoots = trustsSystem(info.tls);
  const directory = service.length > 0 || needsRoots ? await mkdtemp(path.join(tmpdir(), 'sslr-')) : undefined;
  const write = async (name: string, lines: readonly string[]) => {
    const file = path.join(directory ?? '', name);
    await writeFile(file, [...lines, ''].join('\n'), { mode: 0o600 });
    return file;
  };
  try {
    if (service.length > 0)
      Object.assign(env, { PGSERVICE: 'sslr', PGSERVICEFILE: await write('service', ['[sslr]', ...service]) });
    // libpq has no authorities to fall back on, and knows "system" only from 16 on.
    if (needsRoots) env.PGSSLROOTCERT = await write('roots.pem', systemRoots(info.tls));
    const { failure, stdout, stderr } = await run.governor.run(() =>
      runProgram(program, ['--no-password', '--encoding=UTF8', ...args], { env, signal: run.signal }),
    );
    if (failure === null) return stdout;
    // The rest of the message can be a statement that names every table.
    const [reason = ''] = info.redact(stderr).split(/^.*Query was:/im);
    throw new SslrError(`${tool} ${failure}: ${reason.trim().replace(/\s+/g, ' ')}`, {
      remedy: reason.includes('permission denied')
        ? 'It locks every table, so the source role needs SELECT on all of them, and USAGE on their schemas. What it may not read is left out if "exclude" names it.'
        : undefined,
    });
  } finally {
    closeRoute();
    if (directory !== undefined) await rm(directory, { recursive: true, force: true });
  }
}

const SCHEMA_ONLY = ['--schema-only', '--no-tablespaces', '--no-subscriptions', '--lock-wait-timeout=10000'];

/**
 * Dumps the schema without what belongs to one server: its tablespaces, its subscriptions, the state of an sslr that
 * fills it, and what else is to be ignored.
 */
export function dumpSchema(run: Run, source: Server, { schemas, tables }: LeftOut, ...more: string[]): Promise<string> {
  const ours = ['__sslr_state', identifier(foldedName(run.config.stateTable).name), `${COPY_PREFIX}*`];
  const patterns = [...ours.map((pattern) => `*.${pattern}`), ...tables.map(qualified)];
  return runTool(run, 'pg_dump', source, [
    ...SCHEMA_ONLY,
    ...more,
    ...patterns.map((pattern) => `--exclude-table=${pattern}`),
    ...schemas.map((schema) => `--exclude-schema=${identifier(schema)}`),
  ]);
}

/** What a development copy has no use for. */
const WITHOUT_ROLES = ['--no-owner', '--no-acl', '--no-publications'];

/** Dumps the schema for a development copy. Statements that drop its objects stand before the first heading. */
export function dumpReplacement(run: Run, source: Server, ignored: LeftOut): Promise<string> {
  return dumpSchema(run, source, ignored, ...WITHOUT_ROLES, '--clean', '--if-exists');
}

export function dumpRoles(run: Run, source: Server): Promise<string> {
  return runTool(run, 'pg_dumpall', source, ['--roles-only', '--no-role-passwords', `--database=${source.database}`]);
}

/** Dumps just these tables and sequences. Given none, it dumps all that is no relation, such as types and functions. */
export function dumpPart(run: Run, source: Server, relations: readonly QualifiedName[]): Promise<string> {
  const tables = relations.map((relation) => `--table=${qualified(relation)}`);
  const part = tables.length > 0 ? tables : ['--exclude-table=*.*'];
  return runTool(run, 'pg_dump', source, [...SCHEMA_ONLY, ...WITHOUT_ROLES, ...part]);
}
