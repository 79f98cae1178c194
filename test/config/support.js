import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { onTestFinished } from 'vitest';

export const URLS = { source: 'postgres://reader@127.0.0.1/a', target: 'postgres://writer@127.0.0.1/b' };

/** A directory with an sslr.json: text and bytes as they are, an object over `URLS`. Gives both paths. */
export function saved(content) {
  const dir = fs.mkdtempSync(path.join(os.tmpdir(), 'sslr-'));
  onTestFinished(() => fs.rmSync(dir, { recursive: true }));
  const file = path.join(dir, 'sslr.json');
  const verbatim = typeof content === 'string' || Buffer.isBuffer(content);
  if (content !== undefined)
    fs.writeFileSync(file, verbatim ? content : JSON.stringify({ ...URLS, ...content }, null, 2));
  return { dir, file };
}
