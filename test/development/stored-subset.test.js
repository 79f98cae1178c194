import { expect, test } from 'vitest';
import { fixture } from '../support/index.js';

// The state holds a fingerprint of the condition's text. Any other spelling would stop every subset that users have.
test('the condition that follows a foreign key keeps its stored fingerprint', async () => {
  const db = await fixture({
    source: 'create table p (id int primary key); create table c (id int primary key, p int references p)',
    config: { filteredTables: { p: { where: 'id > 1' } }, followForeignKeys: true },
  });
  await db.sync();
  const stored = `select detail #>> '{definition,inherited}' from __sslr_state where table_name = 'public.c'`;
  expect(await db.target.value(stored)).toBe('2b6c3fcd5f8f9301');
});
