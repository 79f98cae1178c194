// A repair and a cutover must apply, under the source's constraints, the changes that need an order.
import { expect, test } from 'vitest';
import { movable } from './move.js';

const move = movable();

const SCHEMA = `
  create table list (id int primary key, org int, pos int not null, unique (org, id), unique (org, pos));
  create table card (id int primary key, org int, list int, foreign key (org, list) references list (org, id) on update cascade);
  create table users (id int primary key);
  create table address (id int primary key, user_id int not null references users, is_default bool not null, street text);
  create unique index on address (user_id) where is_default`;

const ROWS = `
  insert into list values (1, 7, 1), (2, 7, 2);
  insert into card values (1, 7, 1), (2, 7, 2);
  insert into users values (1);
  insert into address values (1, 1, true, 'a'), (2, 1, false, 'b')`;

const CHANGES = `
  update list set pos = -pos;
  update list set pos = 3 + pos;
  update address set is_default = false where id = 1;
  update address set is_default = true where id = 2;
  update address set street = 'old' where id = 1`;

const COMMANDS = {
  'a repair': (db) => db.exits(0, ['verify', '--repair']),
  'a cutover': (db) => db.cutover(0, ...db.byUrl),
};

test.for(Object.keys(COMMANDS))('%s follows swapped positions and a moved default flag', async (name, context) => {
  const db = await move(context, { source: `${SCHEMA}; ${ROWS}`, target: SCHEMA, config: { manageSchema: false } });
  await db.sync();
  expect(await db.target.count(`pg_constraint where contype = 'f'`)).toBe(2);
  expect(await db.target.count('pg_index where indisunique and indpred is not null')).toBe(1);

  await db.source.sql(CHANGES);
  await COMMANDS[name](db);
  db.source = db.source.session();
  await db.expectAllEqual(['list', 'card', 'users', 'address']);
});
