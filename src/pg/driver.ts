// The only file that imports the driver. Much of this code leans on behaviour that `postgres` does not document, so
// package.json pins the driver's version, and test/pg/driver.test.js fails if one of these uses stops working.
import type { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import postgres from 'postgres';

/** One backend, which the driver neither replaces nor lets expire. */
export type Backend = postgres.ReservedSql;

/** The rows of one statement. */
export type ResultSet<Row = unknown> = postgres.RowList<Row[]>;

/** What a socket needs so that the driver takes each read from one reused buffer, and not from `data` events. */
export interface SharedReads {
  shared: true;
  ondata: (data: Buffer) => void;
}

export function withSharedReads(socket: Socket): Socket & SharedReads {
  return Object.assign(socket, { shared: true as const, ondata: () => undefined });
}

export interface LoginOptions extends Pick<
  postgres.Options<never>,
  'user' | 'database' | 'connection' | 'channel_binding' | 'require_auth'
> {
  /** Gives the password. The driver skips SASLprep, which SCRAM needs and the other methods must not get. */
  password: (isScram: boolean) => string;
}

/** While it is set up, the driver reads PG* variables, some of its own invention. No option turns that off. */
function withoutEnvironment<T>(setUp: () => T): T {
  const { env } = process;
  process.env = {};
  try {
    return setUp();
  } finally {
    process.env = env;
  }
}

function countWrites(socket: Socket): () => number {
  const write = socket.write.bind(socket);
  let count = 0;
  socket.write = (data: Uint8Array) => {
    count++;
    return write(data);
  };
  return () => count;
}

/** Logs in over a socket that is open already, and has done its TLS if it is to have any. */
export function reserveBackend(socket: Socket, { password, ...options }: LoginOptions): Promise<Backend> {
  const messagesSent = countWrites(socket);
  const pool: postgres.Sql = withoutEnvironment(() =>
    postgres({
      ...options,
      // The driver does not say which method wants the password. Only SCRAM has sent a second message by then.
      pass: () => password(messagesSent() > 1),
      max: 1,
      max_lifetime: null,
      connect_timeout: 0,
      keep_alive: 0,
      prepare: false,
      fetch_types: false,
      onnotice: () => undefined,
      socket: () => {
        // A pool that is ending serves the reservation that waits, but neither retries nor reconnects.
        void pool.end();
        if (socket.destroyed || socket.readableEnded)
          throw Object.assign(new Error('connection closed'), { code: 'CONNECTION_CLOSED' });
        return socket as postgres.SocketLike;
      },
    }),
  );
  return pool.reserve();
}

/** The process id and the secret that the server announced at the login. A request to cancel needs both. */
export function backendKeyOf({ state }: Pick<ResultSet, 'state'>): { pid: number; secret: number } {
  return state;
}

/** Starts a COPY FROM STDIN. Once the stream has finished, its `count` is the number of rows. */
export function startCopyIn(backend: Backend, text: string): Promise<Writable & { count?: number }> {
  return backend.unsafe(text).writable();
}
