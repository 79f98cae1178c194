import { expect, test } from 'vitest';
import { fixture, rowsOf, until } from '../support/index.js';

// Over 20 MB of pages, with few rows to compare.
const LARGE = `
  create table large (id int primary key, v text) with (fillfactor = 10);
  insert into large select n, md5(n::text) from generate_series(1, 30000) n;
  create index on large (v)`;

const [CREATING, LOADING] = [1, 2];

/** Holds sslr on the target, at locks that the test owns: as it creates the table, and as each lane loads rows. */
const GATES = `
  create function hold_rows() returns trigger language plpgsql set lock_timeout = 0 as $$
    begin perform pg_advisory_xact_lock_shared(0, ${LOADING}); return null; end $$;
  create function hold_table() returns event_trigger language plpgsql set lock_timeout = 0 as $$
    declare made regclass := (
      select objid from pg_event_trigger_ddl_commands() join pg_attribute on attrelid = objid and attname = 'v'
      where object_type = 'table' and object_identity not like 'pg_temp%');
    begin
      if made is null then return; end if;
      perform pg_advisory_xact_lock_shared(0, ${CREATING});
      execute format('create trigger hold before insert on %s execute function public.hold_rows()', made);
    end $$;
  create event trigger hold on ddl_command_end when tag in ('CREATE TABLE') execute function hold_table();
  select pg_advisory_lock(0, ${CREATING}), pg_advisory_lock(0, ${LOADING})`;

async function heldCopy(config) {
  const db = await fixture({ source: LARGE, config: { jobs: 2, ...config } });
  if ((await db.source.version()) < 14) {
    // Slices go by rows there, and the first lane takes three before it waits. These leave one for the second.
    await db.source.sql(`alter table large set (fillfactor = 100);
      insert into large select n, 'x' from generate_series(30001, 140000) n`);
  }
  await db.targetAdmin.sql(GATES);
  const waitingAt = (gate) =>
    db.targetAdmin.count(`pg_locks join pg_database d on d.oid = database
      where datname = current_database() and locktype = 'advisory' and objid = ${gate} and not granted`);
  return {
    db,
    copy: db.spawn(['sync']),
    reached: (gate, lanes) => until(async () => (await waitingAt(gate)) === lanes),
    open: (gate) => db.targetAdmin.sql(`select pg_advisory_unlock(0, ${gate})`),
  };
}

/** Touches every slice: rows go, change, and move to other pages and keys. */
const churn = (round) => `
  delete from large where id % 97 = ${round};
  update large set v = repeat(v, 2) where id % 89 = ${round};
  update large set id = -id where id % 83 = ${round}`;

test('a large table is copied in two lanes, which see one snapshot', async () => {
  const { db, copy, reached, open } = await heldCopy({ maxSnapshotAge: '10m' });
  const before = await rowsOf(db.source, 'large');
  await reached(CREATING, 1);
  // The first lane has its snapshot, and the second has not begun.
  await db.source.sql(churn(1));
  await open(CREATING);
  await reached(LOADING, 2);
  await open(LOADING);
  expect((await copy.exited).code, copy.stderr).toBe(0);
  expect(await rowsOf(db.target, 'large')).toEqual(before);
  expect(await db.target.count(`pg_indexes where tablename = 'large'`)).toBe(2);

  await db.sync();
  await db.expectEqual('large');
});

test('lanes that outlive their snapshot under writes leave an equal table', async () => {
  const { db, copy, reached, open } = await heldCopy({ maxSnapshotAge: '1s' });
  await open(CREATING);
  await reached(LOADING, 2);
  await db.source.sql(churn(1));
  const snapshots = `pg_stat_activity where usename = '${db.reader.user}' and backend_xmin is not null`;
  await until(async () => (await db.source.count(snapshots)) === 0);
  await db.source.sql(churn(2));
  await open(LOADING);
  expect((await copy.exited).code, copy.stderr).toBe(0);
  await db.expectEqual('large');
});
