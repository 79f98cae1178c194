import { amount } from './figures.js';

const [WIDTH, LEFT, LONGEST, LINE] = [720, 170, 460, 28];

const escaped = (text) => text.replaceAll('&', '&amp;').replaceAll('<', '&lt;');

function text(content, x, y, attributes = '') {
  return `<text x="${x}" y="${y}" fill="#1f2328" ${attributes}>${escaped(content)}</text>`;
}

/** Bars on one scale, for the figures that have a `bar`. It has its own background, so it reads on any page. */
export function chart(title, figures) {
  const bars = figures.filter(({ bar }) => bar);
  const most = Math.max(...bars.map(({ value }) => value));
  const parts = [text(title, 20, 32, 'font-size="16" font-weight="bold"')];
  let y = 40;
  for (const group of new Set(bars.map(({ bar }) => bar[0]))) {
    parts.push(text(group, 20, (y += LINE + 4), 'font-weight="bold"'));
    for (const { bar, value, unit } of bars.filter((each) => each.bar[0] === group)) {
      const width = Math.max(1, Math.round((LONGEST * value) / most));
      const color = bar.join().includes('sslr') ? '#0969da' : '#8c959f';
      y += LINE;
      parts.push(
        text(bar[1], LEFT - 10, y, 'text-anchor="end"'),
        `<rect x="${LEFT}" y="${y - 15}" width="${width}" height="20" rx="2" fill="${color}"/>`,
        text(amount(value, unit), LEFT + width + 8, y),
      );
    }
  }
  const height = y + 24;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" role="img" font-family="Helvetica, Arial, sans-serif" font-size="14">`,
    `<title>${escaped(title)}</title>`,
    `<rect x="0.5" y="0.5" width="${WIDTH - 1}" height="${height - 1}" rx="6" fill="#f6f8fa" stroke="#d0d7de"/>`,
    ...parts,
    '</svg>\n',
  ].join('\n');
}
