import fc from 'fast-check';
import { expect, test } from 'vitest';
import { clip, foldedName, show } from '../../src/catalog/names.ts';
import { arrayLiteral, identifier, jsonLiteral, literal } from '../../src/pg/quote.ts';
import { fixture } from '../support/index.js';
import { propertyRuns } from '../support/properties.js';

const tricky = fc.constantFrom(...'\'"\\$;.,*{}% \t\n\raZ_1é😀', '--', '/*', '$$', 'NULL', 'select', "E'");
const unit = fc.oneof({ weight: 5, arbitrary: tricky }, fc.string({ unit: 'binary', minLength: 1, maxLength: 1 }));
const text = fc.string({ unit, maxLength: 40, size: 'max' }).filter((string) => !string.includes('\0'));
const name = text.filter((string) => string !== '');

const holds = (...parts) => fc.assert(fc.asyncProperty(...parts), propertyRuns(300));

test.each(['on', 'off'])('the server reads back any text, with standard_conforming_strings %s', async (setting) => {
  const { source } = await fixture({ source: `set standard_conforming_strings = ${setting}` });
  await holds(text, fc.array(text, { maxLength: 4 }), async (one, many) => {
    const read = await source.sql(`select ${literal(one)} as one, to_json(${arrayLiteral(many)}) as many,
      ${jsonLiteral({ one })} as json`);
    expect(read).toEqual([{ one, many, json: { one } }]);
  });
});

test('the server reads back any name, and cuts it where sslr does', async () => {
  const { source } = await fixture();
  await holds(name, async (column) => {
    expect(await source.columnNames(`(select 1 as ${identifier(column)}) t`)).toEqual([clip(column)]);
  });
});

test('a name as shown means the same table to the server and to the config', async () => {
  const { source } = await fixture();
  const stored = fc.oneof(name, fc.stringMatching(/^[a-zA-Z_][a-z0-9_$]{0,5}$/)).map((part) => clip(part));
  await holds(stored, stored, async (schema, table) => {
    const shown = show({ schema, name: table });
    expect(await source.value('select to_json(parse_ident($1))', [shown])).toEqual([schema, table]);
    expect(foldedName(shown)).toEqual({ schema, name: table });
  });
});

test('unquoted names fold as on the server, and every keyword that it quotes is quoted', async () => {
  const { source } = await fixture();
  await holds(fc.stringMatching(/^[a-cA-CÉé_][a-cA-CÉé0-9_$]{0,70}$/), async (bare) => {
    expect(await source.columnNames(`(select 1 as ${bare}) t`)).toEqual([foldedName(bare).name]);
  });
  const words = await source.column('select word from pg_get_keywords() where quote_ident(word) <> word');
  expect(words.map((word) => show({ schema: 's', name: word }))).toEqual(words.map((word) => `s."${word}"`));
});

test('a NUL is refused, as it would end the statement inside the quotes', () => {
  expect(() => literal('a\0b')).toThrow('NUL');
  expect(() => identifier('a\0b')).toThrow('NUL');
});
