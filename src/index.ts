import type * as Check from './commands/check/check.js';
import type * as Masks from './commands/masks/masks.js';
import type * as Pgsync from './config/pgsync.js';
import type * as Cutover from './commands/cutover/cutover.js';
import type * as Schema from './commands/schema/schema.js';
import type * as Pull from './commands/pull/pull.js';
import type * as Sync from './commands/sync.js';
import type * as Reset from './commands/reset.js';
import type * as Status from './commands/status.js';
import type * as Verify from './commands/verify.js';

export type { CheckResult } from './commands/check/check.js';
export type { Finding } from './commands/check/findings.js';
export type { Config, Filter, Notify, Reference, TableOptions } from './config/config.js';
export type { DataRule } from './config/rule-types.js';
export { loadConfig, type LoadOptions } from './config/load.js';
export type { Overrides, WrittenRule } from './config/written.js';
export { reverseConfig } from './config/reverse.js';
export type { CutoverOptions, CutoverResult } from './commands/cutover/options.js';
export type { SchemaOptions, SchemaResult } from './commands/schema/schema.js';
export { ConfigError, explain, SslrError } from './errors.js';
export type { MasksOptions, MasksResult, PersonalColumn } from './commands/masks/masks.js';
export type { PullOptions } from './commands/pull/options.js';
export type { PullResult } from './commands/pull/pull.js';
export type { SyncOptions } from './commands/sync.js';
export type { Phase, RunOptions, Step, SyncEvent, SyncResult, TableResult } from './runtime/events.js';
export type { ResetOptions, ResetResult } from './commands/reset.js';
export type { Status as StatusResult, TableStatus } from './commands/status.js';
export type { VerifyOptions, VerifyResult } from './commands/verify.js';

// Each operation is loaded when it is first called, so that a run pays for no other's modules.

/** Syncs every table once or, with `continuous`, cycle after cycle until the signal aborts. */
export const sync: typeof Sync.sync = async (...args) => (await import('./commands/sync.js')).sync(...args);

/** Compares every value of the source and the target. */
export const verify: typeof Verify.verify = async (...args) => (await import('./commands/verify.js')).verify(...args);

/** Forgets the tables' state, so that the next sync compares them in full. */
export const reset: typeof Reset.reset = async (...args) => (await import('./commands/reset.js')).reset(...args);

/** Reads each table's phase and lag from the target. */
export const status: typeof Status.status = async (...args) => (await import('./commands/status.js')).status(...args);

/** Lists what would stop a sync, and writes nothing. */
export const check: typeof Check.check = async (...args) => (await import('./commands/check/check.js')).check(...args);

/** Gives the DDL that readies the target and, with `apply`, runs it. */
export const schema: typeof Schema.schema = async (...args) =>
  (await import('./commands/schema/schema.js')).schema(...args);

/** Moves the database to the target for good. */
export const cutover: typeof Cutover.cutover = async (...args) =>
  (await import('./commands/cutover/cutover.js')).cutover(...args);

/** Copies tables, or some of their rows, once, and keeps no state. */
export const pull: typeof Pull.pull = async (...args) => (await import('./commands/pull/pull.js')).pull(...args);

/** Finds the columns that look personal and have no rule. */
export const masks: typeof Masks.masks = async (...args) => (await import('./commands/masks/masks.js')).masks(...args);

/** Finds and reads the config as `sslr pull` does: sslr.json, or else one of pgsync's files. */
export const loadPullConfig: typeof Pgsync.loadPullConfig = async (...args) =>
  (await import('./config/pgsync.js')).loadPullConfig(...args);
