import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import { createRequire } from 'node:module';
import type { AddressInfo } from 'node:net';
import { explain, SslrError } from '../errors.js';
import type { Board, Report } from './board.js';
import type { Log } from './log.js';
import type { Metrics } from './metrics.js';
import { toJson } from './text.js';

export interface Address {
  host: string;
  port: number;
}

interface Served {
  board: Board;
  metrics: Metrics;
  log: Log;
}

interface Answer {
  code: number;
  body: string;
  type?: string;
  headers?: Record<string, string>;
}

const LISTEN_FAULTS: Record<string, string | undefined> = {
  EADDRINUSE: 'the port is in use',
  EACCES: 'this user may not use that port',
  EADDRNOTAVAIL: 'that address is not one of this machine',
  ENOTFOUND: 'that host name is not known',
};

/** The page that tools/page.js has made of the folder `page`. Its policy lets no other script run, and nothing else load. */
function statusPage(): Answer {
  const { html, policy } = createRequire(import.meta.url)('./page.json') as { html: string; policy: string };
  return { code: 200, type: 'text/html; charset=utf-8', body: html, headers: { 'content-security-policy': policy } };
}

function health({ error, tables }: Report): Answer {
  const failed = tables.filter((row) => row.error !== null).map(({ table }) => table);
  const ok = error === null && failed.length === 0;
  return { code: ok ? 200 : 503, type: 'application/json', body: `${toJson({ ok, error, failed })}\n` };
}

async function answer({ method, url = '' }: IncomingMessage, { board, metrics }: Served): Promise<Answer> {
  if (method !== 'GET' && method !== 'HEAD') return { code: 405, body: 'Only GET and HEAD are served.\n' };
  switch (url.split('?')[0]) {
    case '/':
      return statusPage();
    case '/metrics':
      return { code: 200, type: metrics.contentType, body: await metrics.render(await board.report()) };
    case '/healthz':
      return health(await board.report());
    case '/status':
      return { code: 200, type: 'application/json', body: `${toJson(await board.report())}\n` };
    default:
      return { code: 404, body: 'sslr serves a status page at /, and /metrics, /healthz and /status.\n' };
  }
}

function showAddress({ host, port }: Address): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}

/** Resolves once the server listens, to a function that stops the server. */
export async function serve(address: Address, served: Served): Promise<() => void> {
  const { log } = served;
  const server = createServer({ headersTimeout: 10_000, requestTimeout: 10_000 }, (request, response) => {
    void answer(request, served)
      .catch((error: unknown): Answer => {
        log.warn(`--listen: ${explain(error)}`);
        return { code: 500, body: 'The log has the cause.\n' };
      })
      .then(({ code, body, type = 'text/plain; charset=utf-8', headers }) =>
        response
          .writeHead(code, { 'content-type': type, 'cache-control': 'no-store', allow: 'GET, HEAD', ...headers })
          .end(body),
      );
  });
  // Idle clients must not use up the file descriptors that the sync needs.
  server.maxConnections = 256;
  try {
    await once(server.listen(address), 'listening');
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException;
    throw new SslrError(`Cannot listen on ${showAddress(address)}: ${LISTEN_FAULTS[code] ?? message}`, {
      remedy: 'Give --listen another address.',
      cause: error,
    });
  }
  server.on('error', (error) => log.warn(`--listen: ${error.message}`));
  const { address: host, port } = server.address() as AddressInfo;
  log.info(`Serving a status page, /metrics, /healthz and /status on http://${showAddress({ host, port })}`, {
    host,
    port,
  });
  return () => server.close().closeAllConnections();
}
