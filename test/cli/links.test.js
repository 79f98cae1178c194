import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { checkout } from '../support/binaries.js';

function anchorsOf(file) {
  const headings = [...fs.readFileSync(file, 'utf8').matchAll(/^#+ (.*)/gm)];
  return headings.map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

test('every link in the manual leads to a file and a heading', () => {
  const pages = ['README.md', ...fs.readdirSync(path.join(checkout, 'docs')).map((name) => `docs/${name}`)];
  const links = pages
    .filter((page) => page.endsWith('.md'))
    .flatMap((page) =>
      [...fs.readFileSync(path.join(checkout, page), 'utf8').matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].map(
        ([, to, anchor]) => ({ page, to, anchor }),
      ),
    );
  const broken = links.filter(({ page, to, anchor }) => {
    const file = to === '' ? path.join(checkout, page) : path.join(checkout, path.dirname(page), to);
    return !fs.existsSync(file) || (anchor !== '' && !anchorsOf(file).includes(anchor));
  });
  expect([links.length > 100, broken]).toEqual([true, []]);
});
