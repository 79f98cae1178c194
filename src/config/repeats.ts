import type { Fault, Path } from './faults.js';

/** The settings that keep values from the target. */
const HIDING = ['dataRules', 'data_rules', 'strictRules', 'exclude', 'tableOptions'];

/** Notes a key that is given twice. The last one counts, unless that could drop a rule or an exclusion. */
export function noteRepeated(found: Record<'faults' | 'warnings', Fault[]>, path: Path, differs: boolean): void {
  if (differs && HIDING.includes(String(path[0]))) {
    found.faults.push({ path, message: 'is given twice, and what the first one hides would be copied. Join the two.' });
  } else found.warnings.push({ path, message: 'is given twice; the last one counts.' });
}
