import { foldedName, show } from '../../catalog/names.js';
import type { Server } from '../../catalog/server.js';
import type { Config } from '../../config/config.js';
import { isNamed, isRequested } from '../../plan/selection.js';
import type { State } from '../../target/state/state.js';
import type { Catalogs } from './target-catalog.js';

/**
 * The states of the config's tables that the source no longer has as tables of their own, by the target's label.
 * Another config may share the state table, so one that was copied from another database does not count.
 */
export function findDropped(config: Config, catalogs: Catalogs, { database }: Server): Map<string, State> {
  const { relations, selection, states, moment } = catalogs;
  const present = new Set(relations.filter((each) => !selection.parts.has(each) || isNamed(config, each)).map(show));
  return new Map(
    [...states.tables].filter(([, { sourceLabel, detail }]) => {
      const ours = detail === null || (detail.database === database && detail.systemId === moment.systemId);
      return ours && !present.has(sourceLabel) && isRequested(config, foldedName(sourceLabel));
    }),
  );
}
