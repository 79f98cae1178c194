// Makes the status page one self-contained text, which src/report/server.ts serves.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { build } from 'rolldown';

const { output } = await build({
  input: 'page/main.ts',
  platform: 'browser',
  write: false,
  output: { format: 'iife', comments: false },
});
const parts = { script: output[0].code, style: fs.readFileSync('page/style.css', 'utf8') };

// A browser reads every line end as LF before it checks a hash.
const textOf = (tag) => parts[tag].replaceAll('\r\n', '\n');
const hashOf = (tag) => `'sha256-${createHash('sha256').update(textOf(tag)).digest('base64')}'`;
const html = fs
  .readFileSync('page/index.html', 'utf8')
  .replace(/<(script|style)>/g, (opening, tag) => opening + textOf(tag));
const policy = `default-src 'none'; connect-src 'self'; img-src data:; script-src ${hashOf('script')}; style-src ${hashOf('style')}`;
fs.writeFileSync('dist/report/page.json', JSON.stringify({ html, policy }));
