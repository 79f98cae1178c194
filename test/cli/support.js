import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import { onTestFinished } from 'vitest';
import { SSLR, until } from '../support/index.js';

export const SHOP = `
  create table customers (id int primary key, name text);
  create table orders (id int primary key, total int);
  insert into customers select n, 'name ' || n from generate_series(1, 20) n;
  insert into orders select n, n from generate_series(1, 50) n;`;

export const BRISK = { waitBetweenJobs: '100ms' };

/** Waits until a running sslr has logged something, and gives the match. */
export function logged(run, pattern) {
  return until(() => pattern.exec(run.stderr)).catch((cause) => {
    throw new Error(`${pattern} is not in:\n${run.stderr}`, { cause });
  });
}

/** For a run with `--listen`: gives `get(path)`, which resolves to `{ code, text }`. */
export async function endpointsOf(run) {
  const [, port] = await logged(run, /http:\/\/127\.0\.0\.1:(\d+)/);
  return async (path) => {
    const response = await fetch(`http://127.0.0.1:${port}${path}`);
    return { code: response.status, text: await response.text() };
  };
}

/** A webhook receiver on loopback. `posts` has `{ headers, body }`; `answer` may be replaced. */
export async function receiver() {
  const hook = { posts: [], answer: (response) => response.end() };
  const server = http.createServer((request, response) => {
    let body = '';
    request.on('data', (chunk) => (body += chunk));
    request.on('end', () => {
      hook.posts.push({ headers: request.headers, body: JSON.parse(body) });
      hook.answer(response);
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return Object.assign(hook, { url: `http://127.0.0.1:${server.address().port}` });
}

/** Puts an `sslr` command in a directory, and gives a PATH that finds it. */
export function pathWithSslr(dir) {
  fs.writeFileSync(`${dir}/sslr`, `#!/bin/sh\nexec "${process.execPath}" "${SSLR}" "$@"\n`, { mode: 0o755 });
  return `${dir}:${process.env.PATH}`;
}
