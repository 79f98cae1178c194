// One socket to a server, up to the point where the protocol starts. sslr opens it rather than leave that to the
// driver, so that sslr can follow libpq's TLS rules, count bytes, and drop the connection at any moment.
import { connect, type Socket } from 'node:net';
import { connect as connectTls, type ConnectionOptions } from 'node:tls';
import { SslrError } from '../errors.js';
import { withSharedReads, type SharedReads } from './driver.js';
import { rowJoiner } from './join-rows.js';

const SSL_REQUEST = 80877103;
const CANCEL_REQUEST = 80877102;

export type Address = { path: string } | { host: string; port: number };

interface Counters {
  bytesRead: number;
  bytesWritten: number;
  writeQueueSize: number;
}

export class Wire {
  /** The server agreed to TLS; the handshake may still have failed. */
  encrypted = false;
  readonly closed: Promise<void>;
  /** The stream to speak the protocol on. */
  private socket: Socket;
  private readonly raw: Socket & SharedReads;
  private failure: Error | undefined;
  private moved = 0;
  /** Until the login, what the server sends is not made of messages. */
  private rewrite = (read: Buffer) => read;

  constructor(address: Address, keepaliveMs: number) {
    const buffer = Buffer.allocUnsafe(65536);
    const callback = (length: number): boolean => {
      this.raw.ondata(this.rewrite(buffer.subarray(0, length)));
      return true;
    };
    const socket = connect({
      ...address,
      noDelay: true,
      keepAlive: keepaliveMs > 0,
      keepAliveInitialDelay: keepaliveMs,
      onread: { buffer, callback },
    });
    this.socket = this.raw = withSharedReads(socket);
    socket.on('error', (error) => (this.failure ??= error));
    this.closed = new Promise((resolve) => socket.once('close', () => resolve()));
  }

  connected(): Promise<void> {
    return this.until((resolve) => this.raw.once('connect', resolve));
  }

  /** Asks for TLS, and says whether the server has it. */
  async offersTls(): Promise<boolean> {
    this.raw.write(request(SSL_REQUEST));
    const answer = await this.until<string>((resolve) => {
      this.raw.ondata = (data) => resolve(data.toString('latin1'));
    });
    // Bytes after the S would be unencrypted input from someone in the middle.
    if (answer === 'S' || answer === 'N') return answer === 'S';
    throw answer.startsWith('E')
      ? new SslrError('the server turned the connection away', {
          code: '08004',
          transient: true,
          remedy: 'It may be out of processes or memory: see its log.',
        })
      : Object.assign(new Error('unexpected answer'), { code: 'PROTOCOL_ERROR' });
  }

  async startTls(options: () => ConnectionOptions): Promise<void> {
    this.encrypted = true;
    const secure = connectTls({ ...options(), socket: this.raw });
    this.socket = secure;
    await this.until((resolve, reject) => secure.on('error', reject).once('secureConnect', resolve));
  }

  /** Gives the socket for the driver to log in on. */
  handOver(): Socket {
    const join = rowJoiner();
    if (this.socket === this.raw) this.rewrite = join;
    else {
      // TLS has no shared buffer, and gives each read to its stream.
      const push = this.socket.push.bind(this.socket);
      this.socket.push = (read: Buffer | null) => push(read && join(read));
    }
    return this.socket;
  }

  /** Resolves when the server hangs up, which it does once it has signalled the backend. */
  async sendCancel(pid: number, secret: number): Promise<void> {
    this.socket.resume().write(request(CANCEL_REQUEST, pid, secret));
    await this.closed;
  }

  /**
   * The bytes that were read or really sent. Socket.bytesWritten also counts what is merely queued, and so would hide a
   * peer that has stopped reading.
   */
  bytesMoved(): number {
    const handle = (this.raw as unknown as { _handle: Counters | null })._handle;
    if (handle) this.moved = Math.max(this.moved, handle.bytesRead + handle.bytesWritten - handle.writeQueueSize);
    return this.moved;
  }

  isClosed(): boolean {
    return this.socket.destroyed || this.socket.readableEnded || this.raw.destroyed;
  }

  /** Drops the socket at once; pending queries reject. */
  destroy(): void {
    this.socket.destroy();
    this.raw.destroy();
  }

  private until<T = void>(start: (resolve: (value: T) => void, reject: (error: Error) => void) => unknown): Promise<T> {
    return new Promise((resolve, reject) => {
      start(resolve, reject);
      void this.closed.then(() =>
        reject(this.failure ?? Object.assign(new Error('connection closed'), { code: 'CONNECTION_CLOSED' })),
      );
    });
  }
}

function request(...words: number[]): Buffer {
  const packet = Buffer.alloc(4 + 4 * words.length);
  [packet.length, ...words].forEach((word, i) => packet.writeUInt32BE(word >>> 0, 4 * i));
  return packet;
}
