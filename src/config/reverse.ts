import { SslrError } from '../errors.js';
import { limitsRows, type Config } from './config.js';
import { exchanged } from './connection.js';

/** What a config makes the target hold in place of the source's own rows. Written back, that would destroy them. */
function findLossySettings({ filteredTables, dataRules, tableOptions, allowRowSecurity }: Config): string[] {
  const options = [...tableOptions.values()];
  const found = {
    filteredTables: [...filteredTables.values()].some(limitsRows),
    onlyReferenced: options.some(({ onlyReferenced }) => onlyReferenced),
    dataRules: [...dataRules.values()].some((rule) => rule !== 'untouched'),
    allowRowSecurity,
    target: options.some(({ target }) => target !== undefined),
    columns: options.some(({ columns }) => columns !== undefined),
    omitColumns: options.some(({ omitColumns = [] }) => omitColumns.length > 0),
  };
  return Object.entries(found).flatMap(([name, isSet]) => (isSet ? `"${name}"` : []));
}

/**
 * The config for the way back after a cutover: from the new database to the old one, which is reached through
 * `freezeUrl`. Without that it is reached as the source was, which serves only for reading.
 */
export function reverseConfig(config: Config, freezeUrl = config.source): Config {
  const lossy = findLossySettings(config);
  if (lossy.length > 0) {
    throw new SslrError(
      `With ${lossy.join(' and ')} in the config, the new database does not have the old one's rows as they were, and cannot be copied back`,
      {
        remedy: 'For the way back, use a config without that, and with those tables in "exclude".',
      },
    );
  }
  return {
    ...config,
    ...exchanged(config, freezeUrl),
    // The old database still has its triggers, and what they wrote in the new one arrives as rows.
    disableUserTriggers: true,
    reverse: true,
  };
}
