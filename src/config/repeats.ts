import type { Fault, Path } from './faults.js';

/** The settings that keep values from the target. */
const HIDING = ['dataRules', 'data_rules', 'strictRules', 'exclude', 'tableOptions'];

/** A filter that is replaced by another is left to the Go tool's rule, that the last one counts. */
function dropsFilter(path: Path, versions: [earlier: unknown, later: unknown]): boolean {
  const [had, has] = versions.map((value) =>
    /"wheres?":\[?"[^"]/.test(JSON.stringify({ [String(path.at(-1))]: value })),
  );
  return path[0] === 'filteredTables' && had === true && has === false;
}

/** Notes a key that is given twice. The last one counts, unless that could drop a rule, an exclusion or a filter. */
export function noteRepeated(
  found: Record<'faults' | 'warnings', Fault[]>,
  path: Path,
  versions: [earlier: unknown, later: unknown],
): void {
  const differs = JSON.stringify(versions[0]) !== JSON.stringify(versions[1]);
  if ((differs && HIDING.includes(String(path[0]))) || dropsFilter(path, versions)) {
    found.faults.push({ path, message: 'is given twice, and what the first one hides would be copied. Join the two.' });
  } else found.warnings.push({ path, message: 'is given twice; the last one counts.' });
}
