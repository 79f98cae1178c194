import fc from 'fast-check';
import { expect, test } from 'vitest';
import { breakout, tokenize } from '../../dist/pg/lexer.js';
import { identifier, literal } from '../../dist/pg/quote.js';
import { joinFilters, mayVary } from '../../dist/plan/filter.js';
import { fixture } from '../support/index.js';
import { attempt, holds, holdsOnServer, textOf } from './support.js';

const sql = textOf([...`'"\\$;()eE1.+-*/ \n\r\u00a0é`, '--', '/*', '*/', '$$', '$a$', "E'", "''", "'\n'"]);
const kinds = (text) => tokenize(text).map(({ kind }) => kind);

test('the tokens of any text add up to it, and only the last can be unclosed', () => {
  holds(sql, (text) => {
    const tokens = tokenize(text);
    expect(tokens.map((token) => token.text).join('')).toBe(text);
    expect(kinds(text).slice(0, -1)).not.toContain('unclosed');
  });
});

test('whatever sslr quotes is one token', () => {
  holds(sql, (text) => {
    fc.pre(!text.includes('\0'));
    expect([kinds(literal(text)), kinds(identifier(text))]).toEqual([['string'], ['name']]);
  });
});

test('any filters are refused, or join into one condition', () => {
  holds(fc.array(sql, { maxLength: 3 }), (filters) => {
    const { result = '' } = attempt(() => joinFilters(filters));
    expect(breakout(result)).toBeUndefined();
    expect(mayVary(result, ['e'])).toBeTypeOf('boolean');
  });
});

test('a filter varies if it names the clock in a string of two lines', () => {
  expect(mayVary("at < 'no'\n'w'", ['at'])).toBe(true);
});

test.each([
  ['a string that goes on in the next line', "E'a'\n'\\' ' = '') or (true --'"],
  ['dollar signs after a no-break space', 'exists (select 1 as \u00a0$$)) or (true --$$)'],
])('a filter cannot leave its parentheses by %s', async (_, filter) => {
  const { source } = await fixture();
  expect(await source.value(`select false and (${filter}\n)`)).toBe(true);
  expect(() => joinFilters([filter])).toThrow('parentheses do not match');
});

test('a space is what the server takes for one', async () => {
  const { source } = await fixture();
  // A vertical tab is left out: older servers refuse it, so it can hide nothing.
  for (const space of ' \t\n\r\f\u0085\u00a0\u1680\u2003\u2028\u2029\u202f\u3000\ufeff') {
    const [name] = await source.columnNames(`(select 1 as ${space}a) t`);
    expect(tokenize(`${space}a`).at(-1).text).toBe(name);
  }
});

test('a string ends where the server ends it', async () => {
  const { source } = await fixture();
  const inside = fc.string({ unit: fc.constantFrom(...'a\\$ \n', "''", "\\'", '--', '/*', '$a'), maxLength: 3 });
  const quote = fc.constantFrom("'", "'", "'", '$$', '$a$', '$é$');
  const gap = fc.constantFrom('', ' ', '\n', '\n', '\r', ' \n\t', " -- '\n", '\n--\n', '/**/\n', '\u00a0\n');
  const part = fc.tuple(quote, inside, gap).map(([mark, body, after]) => mark + body + mark + after);
  const parts = fc.array(part, { minLength: 1, maxLength: 3 });
  await holdsOnServer(fc.constantFrom('', 'E'), parts, async (prefix, written) => {
    const text = prefix + written.join('');
    // In this place the grammar takes one string constant, and nothing else.
    const accepted = await source.sql(`comment on schema public is ${text}`).then(
      () => true,
      () => false,
    );
    expect(
      kinds(text)
        .filter((kind) => kind !== 'space')
        .join() === 'string',
    ).toBe(accepted);
  });
});
