import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseParts, parsePattern, partMatches } from '../../dist/catalog/names.js';
import { identifier } from '../../dist/pg/quote.js';
import { attempt, holds, textOf } from './support.js';

const text = textOf([...'."* \naZé\0', '""', '"a"'], 8);

test('any text is refused, or gives parts that read back the same', () => {
  holds(text, (written) => {
    const { result: parts } = attempt(() => parseParts(written));
    if (parts === undefined) return;
    expect(parseParts(parts.map((part) => (part.quoted ? identifier(part.text) : part.text)).join('.'))).toEqual(parts);
  });
});

test('any names read back from their quotes, with spaces around the dots', () => {
  const name = text.filter((each) => each !== '' && !each.includes('\0'));
  holds(fc.array(name, { minLength: 1, maxLength: 3 }), (names) => {
    expect(parseParts(names.map(identifier).join(' . '))).toEqual(names.map((each) => ({ text: each, quoted: true })));
  });
});

test('a glob matches what the same regular expression does', () => {
  holds(fc.stringMatching(/^[ab*]{1,6}$/), fc.stringMatching(/^[ab]{0,6}$/), (glob, name) => {
    expect(partMatches({ text: glob, quoted: false }, name)).toBe(
      new RegExp(`^${glob.replaceAll('*', '.*')}$`).test(name),
    );
  });
});

test.each(['postgres://u:hunter2@db.example.com/d', 'password=hunter2 host=a..b'])(
  '%s is refused without its password',
  (url) => {
    expect(attempt(() => parsePattern(url)).refusal).not.toContain('hunter2');
  },
);
