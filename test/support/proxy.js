import { once } from 'node:events';
import net from 'node:net';

const BOTH = ['toServer', 'toClient'];

/**
 * A TCP proxy on loopback, in front of `{ host, port }`. A direction is `toServer` or `toClient`; where one may be
 * given, leaving it out means both. `latency` is the milliseconds added to each round trip, and may be changed.
 */
export async function startProxy(upstream, { record = false, latency = 0 } = {}) {
  const sockets = new Set();
  const lanes = new Set();
  const stalled = new Set();
  const chunks = { toServer: [], toClient: [] };
  let refusing = false;

  const proxy = {
    host: '127.0.0.1',
    port: 0,
    latency,
    connections: 0,
    bytes: { toServer: 0, toClient: 0 },
    /** Called with `(direction, chunk)` before a chunk is passed on, so a fault can strike at a chosen moment. */
    onData: undefined,
    recorded: (direction) => Buffer.concat(chunks[direction]),
    resetCounts() {
      proxy.connections = 0;
      for (const direction of BOTH) [proxy.bytes[direction], chunks[direction]] = [0, []];
    },
    /** Breaks the open connections. New ones work. */
    cut() {
      for (const socket of sockets) socket.destroy();
    },
    /** Breaks the open connections, and new ones until `resume`. */
    refuse() {
      refusing = true;
      proxy.cut();
    },
    /** Holds back data and closes alike, on open and new connections, until `resume`. */
    stall(direction) {
      for (const each of direction ? [direction] : BOTH) stalled.add(each);
    },
    /** The open connections go silent for good. New ones work, as after a firewall forgot its state. */
    silence(direction) {
      for (const lane of lanes) lane.dead ||= !direction || lane.direction === direction;
    },
    resume() {
      refusing = false;
      stalled.clear();
      for (const lane of lanes) lane.flush();
    },
    async close() {
      proxy.cut();
      await once(server.close(), 'close');
    },
  };

  function relay(from, to, direction) {
    const queue = [];
    let queuedBytes = 0;
    let timer;
    const lane = { direction, dead: false, flush };

    function flush() {
      clearTimeout(timer);
      while (queue.length > 0 && !lane.dead && !stalled.has(direction) && !to.writableNeedDrain) {
        const wait = queue[0].due - performance.now();
        if (wait > 0) {
          timer = setTimeout(flush, wait);
          break;
        }
        const { chunk } = queue.shift();
        if (chunk === null) to.end(() => to.destroy());
        else to.write(chunk);
        queuedBytes -= chunk?.length ?? 0;
      }
      // Enough in flight that latency does not limit throughput, yet a stall reaches the sender.
      if (queuedBytes > 4 << 20) from.pause();
      else from.resume();
    }

    function enqueue(chunk) {
      queue.push({ chunk, due: performance.now() + proxy.latency / 2 });
      queuedBytes += chunk?.length ?? 0;
      flush();
    }

    from.on('data', (chunk) => {
      proxy.bytes[direction] += chunk.length;
      if (record) chunks[direction].push(chunk);
      proxy.onData?.(direction, chunk);
      enqueue(chunk);
    });
    // An error is followed by `close`, which is passed on.
    from.on('error', () => {});
    from.on('close', () => {
      sockets.delete(from);
      enqueue(null);
    });
    to.on('drain', flush).on('close', () => lanes.delete(lane));
    sockets.add(from);
    lanes.add(lane);
  }

  const server = net.createServer({ noDelay: true }, (client) => {
    if (refusing) return void client.destroy();
    proxy.connections++;
    const backend = net.connect({ host: upstream.host, port: upstream.port, noDelay: true });
    relay(client, backend, 'toServer');
    relay(backend, client, 'toClient');
  });
  await once(server.listen(0, proxy.host), 'listening');
  proxy.port = server.address().port;
  return proxy;
}
