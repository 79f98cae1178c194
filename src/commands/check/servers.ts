import { featureSql } from '../../catalog/features.js';
import { showPart } from '../../catalog/names.js';
import { readServer, type Server } from '../../catalog/server.js';
import { connectionOf } from '../../config/connection.js';
import type { Run } from '../../engine/run.js';
import type { Side } from '../../pg/codes.js';
import { describeConnection, isLocal } from '../../pg/conninfo.js';
import type { Query } from '../../pg/session.js';
import { BEGIN_READING } from '../../pg/settings.js';
import type { Servers } from '../../plan/plan.js';
import type { Findings } from './findings.js';

function factsQuery(server: Server): Query<{ pid: number; version: string; systemId: string | null }> {
  return `select pg_catalog.pg_backend_pid() as pid, ${featureSql(server, 'systemId')} as "systemId",
                 pg_catalog.split_part(pg_catalog.current_setting('server_version'), ' ', 1) as version`;
}

/** Reaches one server, and says what it is and how it was reached. */
export async function checkServer(run: Run, side: Side, findings: Findings): Promise<void> {
  const server = await readServer(side, (query) => run.askAsRole(side, query));
  const query = factsQuery(server);
  const pool = side === 'source' ? run.sources : run.targets;
  const { version, systemId, pooled, encrypted } = await pool.use(async (session) => {
    const ask = () => session.batch([BEGIN_READING, query, 'commit']);
    const [facts] = (await (side === 'source' ? run.governor.run(ask) : ask()))(query);
    session.pid = facts?.pid ?? 0;
    return { ...facts, pooled: session.pooled, encrypted: session.encrypted };
  });
  const info = connectionOf(run.config, side);
  const facts = [
    `PostgreSQL ${version ?? ''}${server.standby ? ' standby' : ''}`,
    server.encoding,
    encrypted ? 'TLS' : 'no TLS',
    ...(pooled ? ['through a pooler'] : []),
    `system identifier ${systemId ?? 'not readable'}`,
  ];
  findings.add('info', null, `The ${side} is ${describeConnection(info)}: ${facts.join(', ')}`);

  if (!encrypted && !info.hosts.every(isLocal)) {
    const remedy = 'Turn on ssl in the server, and add sslmode=verify-full to the connection.';
    findings.add('warning', null, `Rows travel unencrypted between sslr and the ${side}`, remedy);
  }
  if (side === 'source' && systemId === null) {
    const grant = `GRANT EXECUTE ON FUNCTION pg_control_system(), pg_control_checkpoint() TO ${showPart(server.role)};`;
    const remedy = server.callable.includes('pg_control_system')
      ? null
      : `If the service allows, run on the source: ${grant}`;
    findings.add('warning', null, "Without the source's system identifier, sslr cannot refuse another cluster", remedy);
  }
  if (side === 'target' && pooled) {
    const message =
      "A pooler stands in front of the target. In transaction mode it breaks sslr's locks and temporary tables";
    findings.add('warning', null, message, 'Connect to the target directly, or through a pool in session mode.');
  }
}

function showLocale({ locale }: Server): string {
  const providers: Record<string, string> = { c: 'libc', i: 'ICU', b: 'builtin' };
  // The first word is the provider's letter.
  return locale.replace(/^(\w) (.*)/, (_, letter: string, rest: string) => `${rest} (${providers[letter] ?? letter})`);
}

export function compareServers({ source, target }: Servers, findings: Findings): void {
  if (source.encoding !== target.encoding) {
    const message = `The source's encoding is ${source.encoding} and the target's is ${target.encoding}`;
    if (target.encoding === 'UTF8' && source.encoding !== 'SQL_ASCII') {
      findings.add('info', null, `${message}. Text is converted`);
    } else {
      const remedy = `Create the target database with ENCODING '${source.encoding}'.`;
      findings.add('warning', null, `${message}. A table fails if its text cannot be converted`, remedy);
    }
  }
  if (source.locale !== target.locale) {
    const message = `The source's collation is ${showLocale(source)} and the target's is ${showLocale(target)}. Values are copied exactly, but text may sort differently`;
    const remedy = "If that matters to its readers, create the target database with the source's locale.";
    findings.add('warning', null, message, remedy);
  }
}
