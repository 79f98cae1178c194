import { test } from 'vitest';
import { fixture } from '../support/index.js';

test('one value of 200 MB among small rows', async () => {
  const db = await fixture({
    source: `create table t (id int primary key, v text);
      insert into t values (1, 'small'), (2, repeat('0123456789', 20000000)), (3, 'small')`,
  });
  await db.sync();
  await db.expectEqual('t', { columns: ['id', 'md5(v)'] });
  await db.source.sql('update t set id = 4 where id = 2');
  await db.sync();
  await db.expectEqual('t', { columns: ['id', 'md5(v)'] });
});
