import fc from 'fast-check';
import { test } from 'vitest';
import { fixture } from '../support/index.js';
import { propertyRuns } from '../support/properties.js';

const text = fc.string({ unit: fc.constantFrom(...'aB1 ,"\'\\\t\n\r(){}.Né😀'), maxLength: 6 });
const instant = fc.date({ min: new Date('1800-01-01'), max: new Date('2200-01-01'), noInvalidDate: true });

const KEY_TYPES = {
  int: fc.integer(),
  bigint: fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
  text,
  uuid: fc.uuid(),
  bytea: fc.uint8Array({ maxLength: 4 }).map((bytes) => `\\x${Buffer.from(bytes).toString('hex')}`),
  numeric: fc
    .tuple(fc.integer({ min: -3, max: 3 }), fc.constantFrom('', '.0', '.00', '.5'))
    .map((parts) => parts.join('')),
  timestamptz: instant.map((date) => date.toISOString()),
  bool: fc.boolean(),
};
const TYPES = {
  ...KEY_TYPES,
  float8: fc.double(),
  json: fc.json({ maxDepth: 1 }),
  'int[]': fc.array(fc.option(fc.integer()), { maxLength: 3 }).map((items) => `{${items.map(String).join(',')}}`),
};

const valueOf = (type) => TYPES[type].map((value) => `$v$${value}$v$::${type}`);
const typesFrom = (types, limits) => fc.array(fc.constantFrom(...Object.keys(types)), limits);

/** A table named `$t`, and rounds of statements that change it. Without key columns it may hold duplicates. */
const history = fc
  .tuple(typesFrom(KEY_TYPES, { maxLength: 3 }), typesFrom(TYPES, { minLength: 1, maxLength: 3 }))
  .chain(([keyTypes, otherTypes]) => {
    const types = [...otherTypes, ...keyTypes];
    const isKey = (index) => index >= otherTypes.length;
    const values = types.map((type, index) => (isKey(index) ? valueOf(type) : fc.option(valueOf(type))));
    const key = keyTypes.map((_, index) => `c${types.length - 1 - index}`);
    const parts = [
      ...types.map((type, index) => `c${index} ${type}`),
      ...(key.length ? [`primary key (${key.join()})`] : []),
    ];

    const insert = fc
      .array(fc.tuple(...values), { minLength: 1, maxLength: 60, size: 'max' })
      .map(
        (rows) =>
          `insert into $t values ${rows.map((row) => `(${row.map(String).join()})`).join()} on conflict do nothing`,
      );
    const some = fc
      .tuple(fc.nat(), fc.integer({ min: 1, max: 12 }))
      .map(([salt, one]) => `hashtext(r::text || ${salt}) % ${one} = 0`);
    const update = fc.nat(types.length - 1).chain((index) =>
      fc.tuple(values[index], some).map(
        ([value, rows]) => `do $d$ begin update $t r set c${index} = ${String(value)} where ${rows};
          exception when unique_violation then null; end $d$`,
      ),
    );
    const remove = some.map((rows) => `delete from $t r where ${rows}`);
    const duplicate = some.map((rows) => `insert into $t select * from $t r where ${rows} on conflict do nothing`);
    const round = fc.array(fc.oneof(insert, update, update, remove, duplicate), { maxLength: 5 });
    return fc.tuple(
      insert.map((rows) => [`create table $t (${parts.join()})`, rows]),
      round,
      round,
    );
  });

// A run of sslr costs far more than a table, so each run carries many.
const scenario = fc.record({
  histories: fc.array(history, { minLength: 12, maxLength: 12 }),
  config: fc.record({
    updateChunkSize: fc.integer({ min: 3, max: 50 }),
    deleteChunkSize: fc.integer({ min: 10, max: 50 }),
    minDeleteChunkSize: fc.integer({ min: 1, max: 10 }),
    fullCopyThreshold: fc.constantFrom(0, 0.5, 1),
  }),
});

test('random tables, random changes, one pass: equal', async () => {
  const property = fc.asyncProperty(scenario, async ({ histories, config }) => {
    const db = await fixture({ config });
    const tables = histories.map((_, index) => `t${index}`);
    for (const round of [0, 1, 2]) {
      const statements = tables.flatMap((table, index) =>
        histories[index][round].map((sql) => sql.replace(/\$t\b/g, table)),
      );
      await db.source.sql(statements.join(';\n'));
      await db.sync();
      await db.expectAllEqual(tables);
    }
    await db.exits(0, ['verify']);
  });
  // Shrinking would take a run of sslr for each step; the error names the table and the rows.
  await fc.assert(property, { ...propertyRuns(3), endOnFailure: true });
});
