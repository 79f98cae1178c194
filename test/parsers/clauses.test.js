import fc from 'fast-check';
import { expect, test } from 'vitest';
import { fillVariables, parseClause, showClause } from '../../dist/config/clause.js';
import { breakout } from '../../dist/pg/lexer.js';
import { fixture } from '../support/index.js';
import { attempt, holds, holdsOnServer, textOf } from './support.js';

const WORDS = ['where ', 'join ', ' limit ', ' order ', ' like ', ' escape ', '{1}', '{id}', '{x}', "'a'", "E'", '$$'];
const clause = fc
  .tuple(
    fc.constantFrom('', 'where ', 'join t ', 'limit '),
    textOf([...WORDS, ...`'"();.a+ \n\u00a0`, '--', '/**/'], 8),
  )
  .map((parts) => parts.join(''));
const value = textOf([...`'"\\$%_!;) \n1`, '$$', '--', '{1}', '$&']).filter((text) => !text.includes('\0'));

test('any text is refused, or is a clause whose parts stay in their parentheses', () => {
  holds(clause, value, (text, given) => {
    const { result = {} } = attempt(() => parseClause(fillVariables(text, () => given)));
    for (const part of Object.values(result)) expect(breakout(part)).toBeUndefined();
  });
});

test('a clause reads back as it is shown', () => {
  const joins = fc.constantFrom('', 'join u using (id)', 'left join (select 1 where true limit 1) u on t.order = 1');
  const where = fc.constantFrom('', "a = 'limit'", '"where" in (select 1 order by 1)', 'a = $$;$$', "a = 'b'\n'c'");
  const tail = fc.constantFrom('', 'order by 1 limit 2', 'union select 1 where true');
  holds(fc.record({ joins, where, tail }), fc.constantFrom('', ' ;\n;', ' -- why'), (parts, end) => {
    fc.pre(showClause(parts) !== '');
    expect(parseClause(showClause(parts) + end)).toEqual(parts);
  });
});

test('a no-break space before a token still counts as a space', () => {
  expect(parseClause("where a =\u00a0'\u00a0'\u00a0limit 1")).toEqual({
    joins: '',
    where: "a = '\u00a0'",
    tail: 'limit 1',
  });
});

test('the server reads back any value of a variable', async () => {
  const { source } = await fixture();
  const templates = ["'<' || {1} || '>'", "'<{1}>'", "E'<{id}>'", '$a$<{1}>$a$', "'<'\n'{1}>'", "E'<' -- {1}\n'{1}>'"];
  await holdsOnServer(fc.constantFrom(...templates), value, async (template, given) => {
    const { where } = parseClause(fillVariables(`where ${template}`, () => given));
    expect(await source.value(`select ${where}`)).toBe(`<${given}>`);
  });
});

test.each(['', "escape '!'", 'escape $$!$$', "escape ''''", "escape ''"])(
  'a value matches itself in like … %s',
  async (escape) => {
    const { source } = await fixture();
    const pattern = fillVariables(`like '{1}%' ${escape}`, () => "a%_!$'\\");
    expect(await source.value(`select $x$a%_!$'\\ and more$x$ ${pattern}`)).toBe(true);
  },
);
