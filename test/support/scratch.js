import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import os from 'node:os';
import path from 'node:path';

/** Spawn options for servers that refuse to run as root. 65534 is `nobody`. */
export const unprivileged = process.getuid?.() === 0 ? { uid: 65534, gid: 65534 } : {};

// Waits for its input to close, which happens however the owner ends, kill -9 included.
const JANITOR = `
  cat >/dev/null
  for file in "$1"/*.pid "$1"/*/postmaster.pid; do
    pid=$(head -n 1 "$file") && kill -QUIT "\${pid#-}" || continue
    tries=0
    while [ -e "$file" ] && [ $((tries += 1)) -lt 200 ]; do sleep 0.05; done
  done
  rm -rf "$1" || { sleep 2; rm -rf "$1"; }`;

/**
 * A temporary directory that goes when `remove` is called or this process ends. Servers whose pid is in `NAME.pid`
 * or `NAME/postmaster.pid` there are stopped first. It belongs to the `unprivileged` account.
 */
export function scratchDirectory() {
  const asRoot = unprivileged.uid !== undefined;
  // Root's own TMPDIR may be closed to other accounts.
  const dir = fs.mkdtempSync(path.join(asRoot ? '/tmp' : os.tmpdir(), 'sslr-'));
  if (asRoot) fs.chownSync(dir, unprivileged.uid, unprivileged.gid);
  const janitor = spawn('sh', ['-c', JANITOR, 'janitor', dir], { detached: true, stdio: ['pipe', 'ignore', 'ignore'] });
  const gone = once(janitor, 'exit');
  janitor.unref();
  janitor.stdin.unref();
  return {
    dir,
    /** Writes a file that only the `unprivileged` account may read, as servers ask of keys. Returns its path. */
    write(name, content) {
      const file = path.join(dir, name);
      fs.writeFileSync(file, content, { mode: 0o600 });
      if (asRoot) fs.chownSync(file, unprivileged.uid, unprivileged.gid);
      return file;
    },
    async remove() {
      janitor.ref();
      janitor.stdin.end();
      await gone;
    },
  };
}

/** Below the kernel's ephemeral range, so that no outgoing connection takes it while its server is down. */
export async function freePort() {
  for (let tries = 0; tries < 100; tries++) {
    const port = 10_000 + Math.floor(Math.random() * 22_000);
    const probe = net.createServer().listen(port, '127.0.0.1');
    try {
      await once(probe, 'listening');
    } catch {
      continue;
    }
    await once(probe.close(), 'close');
    return port;
  }
  throw new Error('No free port on 127.0.0.1');
}
