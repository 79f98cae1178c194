import { foldedName, show } from '../../catalog/names.js';
import type { Relation } from '../../catalog/relations.js';
import type { Config } from '../../config/config.js';
import { isRequested } from '../../plan/selection.js';
import type { Moment } from '../../source/cursor.js';
import type { State } from '../../target/state/state.js';

/**
 * The states of the config's tables that the source no longer has as tables of their own, by the target's label.
 * Another config may share the state table, so one that was copied from another database does not count.
 */
export function findDropped(
  config: Config,
  states: ReadonlyMap<string, State>,
  source: { relations: readonly Relation[]; database: string } & Pick<Moment, 'systemId'>,
): Map<string, State> {
  const present = new Set(source.relations.map(show));
  return new Map(
    [...states].filter(([, { sourceLabel, detail }]) => {
      const ours = detail === null || (detail.database === source.database && detail.systemId === source.systemId);
      return ours && !present.has(sourceLabel) && isRequested(config, foldedName(sourceLabel));
    }),
  );
}
