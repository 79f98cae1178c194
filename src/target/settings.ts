import { showPart } from '../catalog/names.js';
import type { Server } from '../catalog/server.js';
import type { Config } from '../config/config.js';
import { withRemedy } from '../errors.js';
import { hasCode, INSUFFICIENT_PRIVILEGE } from '../pg/codes.js';
import type { Settings } from '../pg/settings.js';
import type { Unit } from '../plan/plan.js';
import { sharedSettings } from '../plan/settings.js';

/** The settings for the transaction that writes the unit's tables. */
export function targetSettings({ disableIntegrity }: Config, unit: Unit): Settings {
  return { ...sharedSettings(unit, 'target'), ...(disableIntegrity && { session_replication_role: 'replica' }) };
}

/** Where the server has refused `disableIntegrity`, adds the GRANT that would allow it, if this version has one. */
export function explainSettings({ version, role }: Server, error: unknown): unknown {
  if (!hasCode(error, INSUFFICIENT_PRIVILEGE) || version < 150000) return error;
  const grant = `GRANT SET ON PARAMETER session_replication_role TO ${showPart(role)};`;
  const remedy = `"disableIntegrity" needs a superuser on the target. Or have one run on the target: ${grant}`;
  return error.message.includes('session_replication_role') ? withRemedy(error, remedy) : error;
}
