import type { Item } from '../../catalog/inventory.js';
import type { SequencePair } from '../../engine/sequences.js';
import type { Survey } from '../../engine/survey/index.js';
import type { RestoreStep } from '../dump/steps.js';
import type { Drift } from '../schema/drift.js';
import type { Freezing } from '../schema/mover.js';
import type { Scope } from '../schema/scope.js';
import type { ExtensionPair } from './extension-rows.js';

/** What the checks found, for the steps that follow. */
export interface Preflight {
  survey: Survey;
  scope: Scope;
  /** The source's schema, which must still be this under the freeze. */
  inventory: Item[];
  drift: Drift;
  /** What `sslr schema --full` left for the cutover. */
  steps: RestoreStep[];
  sequences: SequencePair[];
  extensionTables: ExtensionPair[];
  freezing: Freezing;
}
