// The types of the settings as a user writes them, so that the compiler refuses what the config would.
import type { TableOptions } from './config.js';
import type { NamedRule } from './rule-types.js';
import type { ConfigValues } from './settings.js';

type Optional<T> = { [Key in keyof T]?: T[Key] | null | undefined };

export type WrittenRule =
  | NamedRule
  | 'random_number'
  | null
  | { value: unknown }
  | { statement: string }
  | { partial: { keepStart?: number; keepEnd?: number } }
  | { noise: number | string }
  | { json: Record<string, WrittenRule> }
  | { when: string; then: WrittenRule; else: WrittenRule };

type Names = readonly string[];
type Entries<Value> = Record<string, Value> | ReadonlyMap<string, Value>;

/** The settings that are written in another form than a `Config` holds them in. */
interface Reshaped {
  groups: Entries<readonly (string | readonly [string, string])[] | Record<string, string | null> | null>;
  filteredTables: Entries<Optional<{ where: string; wheres: Names; sample: number; uses: Names }> | null>;
  tableOptions: Entries<Optional<
    Omit<TableOptions, 'every' | 'scanInterval' | 'alsoOmitted'> & Record<'every' | 'scanInterval', string>
  > | null>;
  references: readonly { from: string | Names; to: string | Names; where?: string }[];
  dataRules: Entries<WrittenRule>;
  notify: { url: string } & Optional<{ every: string; timeout: string; headers: Entries<string> }>;
  /** A bare number counts nanoseconds. */
  waitBetweenJobs: string | number;
  scanInterval: string;
  rescanInterval: string;
  maxSnapshotAge: string;
}

/** Settings that beat the file's, written as they would be there (durations as `"5s"`). Undefined ones are skipped. */
export type Overrides = {
  [Key in keyof ConfigValues]?: (Key extends keyof Reshaped ? Reshaped[Key] : ConfigValues[Key]) | undefined;
} & {
  /** Tables for this run, in place of the configured ones. */
  only?: string[] | undefined;
};
