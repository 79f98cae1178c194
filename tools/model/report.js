import { settingsFor } from './pass.js';

/** A line that failures of the same kind have in common: the mode, the promise, and sslr's error without its values. */
export function kindOf({ failure }) {
  const { mode, promise, errors } = failure;
  const messages = Object.values(errors);
  const own = messages.find((message) => !message.startsWith('Not synced')) ?? messages[0];
  const error = own
    ?.split(/\. | \(/)[0]
    .replace(/\bc\d\./g, '')
    .replace(/\b\w+_(key|idx|fkey|pkey|check)\d*\b/g, 'X')
    .replace(/\d+/g, 'N');
  return `${mode}: ${promise}${error ? ` (${error})` : ''}`;
}

function showState(title, state) {
  const line = (name, row) => `--   ${name} ${JSON.stringify(row).replaceAll('"', '')}`;
  return [`-- ${title}:`, ...Object.entries(state).flatMap(([name, rows]) => rows.map((row) => line(name, row)))];
}

/** A failed case as its settings, the SQL that led there, and the rows on both sides. */
export function describe(failed) {
  const { promise, detail, mode, before, after, sources } = failed.failure;
  return [
    `In mode ${mode}, ${promise}.`,
    detail,
    '',
    `-- Settings: ${JSON.stringify(settingsFor(failed.job, [failed]))}`,
    `-- Every session has the search path ${failed.schema}. "late" is a second session on the source.`,
    ...failed.script,
    '',
    ...showState("The source's rows that are to be copied", sources.at(-1)),
    ...showState('The target before the last pass', before),
    ...showState('The target after it', after),
  ].join('\n');
}
