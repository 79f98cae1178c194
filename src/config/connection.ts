import type { Side } from '../pg/codes.js';
import { parseConnection, withAccess, type ConnectionInfo } from '../pg/conninfo.js';
import type { Config } from './config.js';

/**
 * The connection to one side. Another login on that side, such as the one of --freeze-url, is given as `url`. It goes
 * through the same SSH host, and does not get the side's password.
 */
export function connectionOf(config: Config, side: Side, url = config[side]): ConnectionInfo {
  const passwordCommand = url === config[side] ? config[`${side}PasswordCommand`] : undefined;
  return withAccess(parseConnection(url), { ssh: config[`${side}Ssh`], passwordCommand });
}

/** The settings that exchange the two sides. The new target is reached by `url`. */
export function exchanged(config: Config, url = config.source): Partial<Config> {
  return {
    ...{ source: config.target, sourceSystemId: config.targetSystemId },
    ...{ sourceSsh: config.targetSsh, sourcePasswordCommand: config.targetPasswordCommand },
    ...{ target: url, targetSystemId: config.sourceSystemId },
    ...{
      targetSsh: config.sourceSsh,
      targetPasswordCommand: url === config.source ? config.sourcePasswordCommand : undefined,
    },
  };
}

/** The settings that say how one side is reached, besides its connection string. */
export function accessSettings(side: Side): [`${Side}Ssh`, `${Side}PasswordCommand`] {
  return [`${side}Ssh`, `${side}PasswordCommand`];
}

export function hasSameLogins(a: Config, b: Config): boolean {
  const keys = (['source', 'target'] as const).flatMap((side) => [side, ...accessSettings(side)]);
  return keys.every((key) => a[key] === b[key]);
}
