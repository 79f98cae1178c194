import { amount, figure, interleaved } from '../figures.js';
import { CHANGES, firstCopy, LABELS, passAfter } from '../orders.js';

const ROUND_TRIP_MS = 20;

export async function measure(lab) {
  const pair = await lab.orders();
  const figures = [];
  for (const [step, label] of Object.entries(LABELS)) {
    const pass = () => (step === 'copy' ? firstCopy(pair) : passAfter(pair, CHANGES[step]));
    const { near, far } = await interleaved(lab.runs, {
      near: () => pair.proxied(0, pass),
      far: () => pair.proxied(ROUND_TRIP_MS, pass),
    });
    const note = `${amount(far.seconds, 's')} against ${amount(near.seconds, 's')}`;
    figures.push(figure(`${label}: time added`, far.seconds - near.seconds, 's', { atMost: 2, note }));
  }
  return figures;
}
