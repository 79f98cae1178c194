import type { Trigger } from '../../catalog/triggers.js';
import type { Run } from '../../engine/run.js';
import type { Survey } from '../../engine/survey/index.js';
import type { Plan } from '../../plan/plan.js';
import type { Counts } from '../../runtime/counts.js';
import type { Choice } from './choose.js';
import type { PullOptions } from './options.js';

export interface PullContext {
  run: Run;
  survey: Survey;
  choice: Choice;
  options: PullOptions;
  /** The target's triggers and rules that the config leaves on. */
  triggers: readonly Trigger[];
  onCommit: (plan: Plan, counts: Counts) => void;
}
