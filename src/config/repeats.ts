import type { Path, Problems } from './faults.js';

type Versions = [earlier: unknown, later: unknown];

/** The settings that keep values from the target. */
const HIDING_SETTINGS = /^(data_?rules|strict_?rules|exclude|table_?options|references)$/i;

/**
 * Whether the later version drops a filter altogether. Where it only replaces one filter with another, the last one
 * counts, as in the Go tool.
 */
function dropsFilter(path: Path, versions: Versions): boolean {
  const [had, has] = versions.map((value) =>
    /"wheres?":\[?"[^"]|"sample":[^n]/.test(JSON.stringify({ [String(path.at(-1))]: value })),
  );
  return ['filteredTables', 'filtered_tables'].includes(String(path[0])) && had === true && has === false;
}

/** Notes a key that is given twice. The last one counts, unless that could drop a rule, an exclusion or a filter. */
export function noteRepeated(found: Problems, path: Path, versions: Versions): void {
  const differs = JSON.stringify(versions[0]) !== JSON.stringify(versions[1]);
  if ((differs && HIDING_SETTINGS.test(String(path[0]))) || dropsFilter(path, versions)) {
    found.faults.push({ path, message: 'is given twice, and what the first one hides would be copied. Join the two.' });
  } else found.warnings.push({ path, message: 'is given twice; the last one counts.' });
}
