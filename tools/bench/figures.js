/** The value that the given share of the values do not exceed. */
export function quantile(values, share) {
  return values.toSorted((a, b) => a - b)[Math.ceil(values.length * share) - 1];
}

export function median(values) {
  return (
    (quantile(values, 0.5) -
      quantile(
        values.map((value) => -value),
        0.5,
      )) /
    2
  );
}

/** Runs the contenders in turn, `runs` times over, and gives the median of each number that each of them gave. */
export async function interleaved(runs, contenders) {
  const samples = Object.fromEntries(Object.keys(contenders).map((name) => [name, []]));
  for (let run = 0; run < runs; run++) {
    for (const [name, measure] of Object.entries(contenders)) samples[name].push(await measure());
  }
  const medians = (all) => {
    const fields = Object.keys(all[0]).filter((field) => typeof all[0][field] === 'number');
    return Object.fromEntries(fields.map((field) => [field, median(all.map((sample) => sample[field]))]));
  };
  return Object.fromEntries(Object.entries(samples).map(([name, all]) => [name, medians(all)]));
}

export function amount(value, unit = '') {
  const digits = Math.abs(value) < 1000 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 };
  return `${value.toLocaleString('en-US', digits)}${unit === '%' ? '' : ' '}${unit}`.trim();
}

/**
 * A line of a table. `atMost` is its target, and `note` stands beside the value. `bar` is `[group, name]`, and puts
 * the value in the chart.
 */
export function figure(label, value, unit, { atMost, note, bar } = {}) {
  if (!Number.isFinite(value)) throw new Error(`"${label}" was not measured`);
  const target = atMost !== undefined && { target: `≤ ${amount(atMost, unit)}`, met: value <= atMost };
  return { label, value: Number(value.toPrecision(4)), unit, note, bar, ...target };
}

/** A time whose target is a multiple of another's. */
export function relative(label, seconds, { to: [name, base], times, bar }) {
  const note = `${amount(seconds / base)} × ${name}`;
  return { ...figure(label, seconds, 's', { note, bar }), target: `≤ ${times} ×`, met: seconds <= times * base };
}

/** A Markdown table, which also reads well on a terminal. */
export function table(figures) {
  const rows = figures.map(({ label, value, unit, note = '', target = '', met }) =>
    [label, amount(value, unit), note, target, target && (met ? 'met' : '**missed**')].map((cell) =>
      cell.replaceAll('|', '\\|'),
    ),
  );
  const head = ['Figure', 'Measured', 'Note', 'Target', 'Result'];
  const widths = head.map((title, n) => Math.max(title.length, ...rows.map((row) => row[n].length)));
  const line = (cells) => `| ${cells.map((cell, n) => cell.padEnd(widths[n])).join(' | ')} |`;
  return [head, widths.map((width) => '-'.repeat(width)), ...rows].map(line).join('\n');
}
