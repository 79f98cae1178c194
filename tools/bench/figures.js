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
 * A line of a table. `atMost` is its goal, and `note` stands beside the value. `bar` is `[group, name]`, and puts
 * the value in the chart.
 */
export function figure(label, value, unit, { atMost, note, bar } = {}) {
  if (!Number.isFinite(value)) throw new Error(`"${label}" was not measured`);
  const goal = atMost !== undefined && { target: `≤ ${amount(atMost, unit)}`, met: value <= atMost };
  return { label, value: Number(value.toPrecision(4)), unit, note, bar, ...goal };
}

/** A time whose goal is a multiple of another's. */
export function relative(label, seconds, { to: [name, base], times, bar }) {
  const note = `${amount(seconds / base)} × ${name}`;
  return { ...figure(label, seconds, 's', { note, bar }), target: `≤ ${times} ×`, met: seconds <= times * base };
}

const COLUMNS = {
  Figure: ({ label }) => label,
  Measured: ({ value, unit }) => amount(value, unit),
  Note: ({ note = '' }) => note,
};

/** A saved figure holds its goal as `target`. */
const GOAL_COLUMNS = {
  Goal: ({ target = '' }) => target,
  Result: ({ target = '', met }) => target && (met ? 'met' : '**missed**'),
};

/** A Markdown table, which also reads well on a terminal. It leaves out a column in which every cell is empty. */
function render(figures, columns) {
  const padded = Object.entries(columns)
    .map(([title, cellOf]) => [title, figures.map((each) => cellOf(each).replaceAll('|', '\\|'))])
    .filter(([, cells]) => cells.some((cell) => cell !== ''))
    .map(([title, cells]) => {
      const width = Math.max(title.length, ...cells.map((cell) => cell.length));
      return [title, '-'.repeat(width), ...cells].map((cell) => cell.padEnd(width));
    });
  const line = (_, n) => `| ${padded.map((column) => column[n]).join(' | ')} |`;
  return Array.from({ length: figures.length + 2 }, line).join('\n');
}

/** The table for the console, which says whether each goal was met. */
export function table(figures) {
  return render(figures, { ...COLUMNS, ...GOAL_COLUMNS });
}

/** The table for the manual, which has no goals. */
export function manualTable(figures) {
  return render(figures, COLUMNS);
}
