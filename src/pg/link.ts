// Logs in over an open Wire, and holds the driver to that one backend.
import { SslrError } from '../errors.js';
import type { ConnectionInfo, Host } from './conninfo.js';
import { backendKeyOf, reserveBackend, type Backend } from './driver.js';
import type { Wire } from './wire.js';

const CANCEL_TIMEOUT_MS = 3000;
const CLOSE_TIMEOUT_MS = 1000;

export interface Link extends Pick<Wire, 'encrypted' | 'bytesMoved' | 'isClosed' | 'destroy'> {
  sql: Backend;
  /** The process id of the backend that answered first. */
  backendPid: number;
  /** The host that the link leads to, with the address that the host's name resolved to. */
  host: Host;
  /** What kind of server it was at the login. */
  standby: boolean;
  readOnly: boolean;
  /** Asks the server to cancel whatever this backend runs. The call takes a bounded time and never rejects. */
  cancel(): Promise<void>;
  /** Ends the connection in an orderly way. The call takes a bounded time and never rejects. */
  close(): Promise<void>;
}

interface Route {
  info: ConnectionInfo;
  host: Host;
  /** Opens another wire to the same server, protected like the first. It is dropped when the signal fires. */
  redial: (signal: AbortSignal) => Promise<Wire>;
}

export async function logIn(wire: Wire, { info, host, redial }: Route): Promise<Link> {
  const sql = await reserveBackend(wire.handOver(), {
    user: info.user,
    database: info.database,
    password: (isScram) => (isScram ? saslPrepare(password(info, host)) : password(info, host)),
    // A batch is parsed whole before any of it runs, so this setting cannot wait for the transaction's settings.
    connection: { ...info.settings(), standard_conforming_strings: 'on' },
    channel_binding: info.channelBinding,
    require_auth: info.requireAuth,
  });
  const result = await sql.unsafe<{ standby: boolean; read_only: string; pid: number }[]>(
    `select pg_catalog.pg_is_in_recovery() as standby, pg_catalog.current_setting('transaction_read_only') as read_only,
            pg_catalog.pg_backend_pid() as pid`,
  );
  const { pid, secret } = backendKeyOf(result);
  return {
    sql,
    encrypted: wire.encrypted,
    host,
    backendPid: result[0]?.pid ?? 0,
    standby: result[0]?.standby === true,
    readOnly: result[0]?.read_only === 'on',
    bytesMoved: () => wire.bytesMoved(),
    isClosed: () => wire.isClosed(),
    destroy: () => wire.destroy(),
    async cancel() {
      try {
        const messenger = await redial(AbortSignal.timeout(CANCEL_TIMEOUT_MS));
        await messenger.sendCancel(pid, secret);
      } catch {
        // The server is out of reach; all that the caller can still do is drop the connection.
      }
    },
    async close() {
      const timer = setTimeout(() => wire.destroy(), CLOSE_TIMEOUT_MS);
      sql.release();
      await wire.closed;
      clearTimeout(timer);
    },
  };
}

function password(info: ConnectionInfo, host: Host): string {
  const { password, problem } = info.password(host);
  if (password) return password;
  throw new SslrError('the server asks for a password, and none was given', {
    code: '28P01',
    remedy: problem ?? 'Put it in the connection string, in PGPASSWORD or in ~/.pgpass.',
  });
}

/**
 * Normalises a password as the server did before hashing it. The server leaves a password as it is if it holds a
 * control character or a character newer than Unicode 3.2.
 */
function saslPrepare(text: string): string {
  const prepared = text
    .replace(/[\p{Zs}\u200b]/gu, ' ')
    .replace(/[\u00ad\u1806\u200c\u2060\ufeff]|\u200d|\u034f|\p{Variation_Selector}/gu, '')
    .normalize('NFKC');
  return prepared === '' || /[\p{C}\u{1f000}-\u{1ffff}]/u.test(prepared) ? text : prepared;
}
