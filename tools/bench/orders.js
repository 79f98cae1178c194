// The benchmark's table, 140 MB at a million rows, and the changes that are made to it.

const KEYS = {
  bigint: { id: 'g', columns: 'id' },
  uuid: { id: 'g', columns: 'ref' },
  // The first column has four values, and the second follows no order of the table's.
  composite: { id: `'order-' || g * 7919 % 1000000007`, columns: 'status, id' },
};

export const KEY_KINDS = Object.keys(KEYS);

export function createOrders({ rows, key = 'bigint', table = 'orders' }) {
  const { id, columns } = KEYS[key];
  return [
    `create table ${table} (
       id ${key === 'composite' ? 'text' : 'bigint'} not null, customer_id int not null, ref uuid not null,
       status text not null, total numeric(12,2) not null, placed_at timestamptz not null, note text, attrs jsonb)`,
    `insert into ${table}
     select ${id}, g * 7919 % 50000, md5(g::text)::uuid, (array['new', 'paid', 'sent', 'done'])[1 + g % 4],
            g % 100000 / 100.0, timestamptz '2024-01-01 00:00+00' + g * interval '13 seconds',
            case when g % 3 <> 0 then 'note ' || md5((g * 31)::text) end,
            jsonb_build_object('channel', g % 5, 'gift', g % 2 = 0)
     from (select generate_series(1::bigint, ${rows}) as g) numbers`,
    `set maintenance_work_mem = '512MB'`,
    `alter table ${table} add primary key (${columns})`,
    `create index on ${table} (customer_id)`,
    `vacuum (freeze, analyze) ${table}`,
  ];
}

let seed = 0;

/** A condition for exactly `count` rows from all over the table, and other ones each time. */
export function scattered(count) {
  return `ctid = any (array(select ctid from orders order by uuid_hash_extended(ref, ${++seed}) limit ${count}))`;
}

/** What happens on the source before a pass. Each gives the counts that the pass must report. */
export const CHANGES = {
  nothing: async (pair) => {
    await pair.lab.moveSnapshot();
    return {};
  },
  updated: async (pair) => {
    const updated = Math.round(pair.lab.rows / 100);
    await pair.change(`update orders set total = total + 1 where ${scattered(updated)}`);
    return { updated };
  },
  deleted: async (pair) => {
    await pair.change(`delete from orders where ${scattered(1000)}`);
    return { deleted: 1000 };
  },
};

export const LABELS = {
  copy: 'First copy',
  nothing: 'Nothing changed',
  updated: '1% updated',
  deleted: '1,000 deleted',
};

/** Makes a change, has `measure` run a pass, and checks what the pass did. */
export async function passAfter(pair, change, measure = (pass) => pair.timed(pass), options = undefined) {
  const expected = { inserted: 0, updated: 0, deleted: 0, ...(await change(pair)) };
  const outcome = await measure(() => pair.sslr(['sync'], options));
  for (const [count, rows] of Object.entries(expected)) {
    const reported = outcome.tables[0][count];
    if (reported !== rows) throw new Error(`sslr ${count} ${reported} rows, not ${rows}`);
  }
  await pair.expectEqual();
  return outcome;
}

/** Empties the target, times `copy`, and checks the result. */
export async function firstCopy(pair, copy = () => pair.sslr()) {
  await pair.emptyTarget();
  const outcome = await pair.timed(() => copy(pair));
  await pair.expectEqual();
  return outcome;
}
