import { figure, interleaved, relative } from '../figures.js';
import { createOrders, firstCopy } from '../orders.js';

const dataRules = { buyer: 'fake_name', email: 'fake_email', street: 'fake_street' };

export async function measure(lab) {
  const pair = await lab.pair();
  await pair.change(
    ...createOrders({ rows: lab.rows }),
    `alter table orders add buyer text generated always as ('Buyer ' || id) stored,
       add email text generated always as ('buyer' || id || '@example.com') stored,
       add street text generated always as (id || ' Long Street') stored`,
    ...Object.keys(dataRules).map((name) => `alter table orders alter ${name} drop expression`),
    'vacuum (freeze, analyze) orders',
  );
  async function masked() {
    await pair.emptyTarget();
    const outcome = await pair.timed(() =>
      pair.sslr(['sync'], { settings: { dataRules, maskSecret: 'for the benchmark' } }),
    );
    const fakes = await pair.on('target', `select count(distinct email)::int from orders where email like '%.org'`);
    if (fakes !== lab.rows) throw new Error(`The target has ${fakes} fake addresses, not ${lab.rows}`);
    return outcome;
  }
  const times = await interleaved(lab.runs, { plain: () => firstCopy(pair), masked });
  return [
    figure('unmasked', times.plain.seconds, 's'),
    relative('three fake columns', times.masked.seconds, { to: ['unmasked', times.plain.seconds], times: 2 }),
  ];
}
