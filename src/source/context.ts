import type { Pool } from '../pg/pool.js';
import type { Context } from '../runtime/context.js';
import type { Governor } from './governor.js';
import type { Overruns } from './pace.js';

/** What the parts that read the source share for the length of a command. */
export interface SourceContext extends Context {
  readonly sources: Pool;
  readonly governor: Governor;
  readonly overruns: Overruns;
  /** How long a statement on the source should take. */
  readonly statementMs: number;
}
