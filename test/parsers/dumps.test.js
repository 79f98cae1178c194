import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseScript } from '../../dist/commands/dump/script.js';
import { roleSteps, schemaSteps } from '../../dist/commands/dump/steps.js';
import { identifier, literal } from '../../dist/pg/quote.js';
import { attempt, holds, textOf } from './support.js';

const heading = (tag, type, schema = 's') => `--\n-- Name: ${tag}; Type: ${type}; Schema: ${schema}; Owner: o\n--\n\n`;
const WORDS = [
  'CREATE ',
  'ALTER ',
  'ROLE ',
  'GRANT ',
  ' TO ',
  ' OWNER TO ',
  'BEGIN ATOMIC ',
  'CASE ',
  'END ',
  '$$',
  '--',
];
const script = textOf([...WORDS, ...`;;;'"()\\.a \n`, heading('t', 'TABLE'), heading('t k', 'CONSTRAINT')]);

test('any text is refused, or gives steps', () => {
  holds(script, (text) => {
    attempt(() => schemaSteps(`${text};`));
    attempt(() => roleSteps(`${text};`, new Set(['a'])));
  });
});

test('entries read back, whatever their names, strings and bodies hold', () => {
  const content = script.filter((text) => !text.includes('\0'));
  const statement = fc.oneof(
    content.map((text) => `COMMENT ON TABLE ${identifier(text)} IS ${literal(text)}`),
    content.map((text) => `CREATE FUNCTION f() AS $body$${text}$body$`),
    content.map(
      (text) => `CREATE FUNCTION f() BEGIN ATOMIC SELECT CASE WHEN a THEN ${literal(text)} END; SELECT 1; END`,
    ),
    fc.constant('CREATE RULE r AS ON INSERT TO t DO (SELECT 1; SELECT 2)'),
  );
  // pg_dump puts a space in place of a line break in a heading, but leaves Unicode's line separator as it is.
  const name = fc.string({ unit: fc.constantFrom(...`a ;"'é\u2028`), minLength: 1 });
  const type = fc.constantFrom('TABLE', 'FK CONSTRAINT');
  const entry = fc.record({ type, schema: name, tag: name, statements: fc.array(statement, { maxLength: 2 }) });
  holds(fc.array(entry, { maxLength: 3 }), (entries) => {
    const written = entries.map(
      (each) => heading(each.tag, each.type, each.schema) + each.statements.map((sql) => `${sql};\n`).join(''),
    );
    expect(parseScript(`\\restrict a1\n\n${written.join('\n')}\n\\unrestrict a1\n`).slice(1)).toEqual(entries);
  });
});

test.each(["CREATE USER MAPPING OPTIONS (password 'hunter2", 'CREATE TABLE t (a int;\nCREATE TABLE u ();'])(
  'a script that ends in the middle of a statement is refused: %s',
  (text) => {
    const { refusal } = attempt(() => parseScript(text));
    expect(refusal).toContain('in the middle of a statement');
    expect(refusal).not.toContain('hunter2');
  },
);

test("a primary key's index is attached before the rows are copied, and any other after", () => {
  const attach = (index) => `${heading('i', 'INDEX ATTACH')}ALTER INDEX ${index} ATTACH PARTITION s.i;\n`;
  const key = `${heading('a table a key', 'CONSTRAINT')}ALTER TABLE ONLY s."a table" ADD CONSTRAINT "a key" PRIMARY KEY (id);\n`;
  const steps = schemaSteps(key + attach('s."a key"') + attach('s.other') + attach('elsewhere."a key"'));
  expect(steps.map(({ stage }) => stage)).toEqual(['key', 'key', 'constraint', 'constraint']);
});

test('a backslash stays single where the source has standard_conforming_strings off', () => {
  const table = `${heading('t', 'TABLE')}CREATE TABLE t (v text DEFAULT 'a\\\\b');\n`;
  const statementWith = (setting) => schemaSteps(`SET standard_conforming_strings = ${setting};\n${table}`)[0].sql;
  expect(statementWith('off')).toContain("DEFAULT E'a\\\\b'");
  expect(statementWith('on')).toContain("DEFAULT 'a\\\\b'");
});
