import { isRefusal } from './codes.js';
import { identifier, literal } from './quote.js';
import type { Query, Session } from './session.js';
import type { Settings } from './settings.js';

/** Resolves to the names of the settings that the server does not know, or to undefined if it refuses any value. */
async function trySettings(session: Session, settings: [string, string][]): Promise<string[] | undefined> {
  const calls = settings.map(
    ([name, value]) => `case when pg_catalog.current_setting(${literal(name)}, true) is not null
      then pg_catalog.set_config(${literal(name)}, ${literal(value)}, true) end as ${identifier(name)}`,
  );
  const query: Query<Record<string, string | null>> = `select ${calls.join(', ')}`;
  try {
    const [values = {}] = (await session.batch(['begin read only', query, 'rollback']))(query);
    return settings.flatMap(([name]) => (values[name] === null ? name : []));
  } catch (error) {
    if (!isRefusal(error)) throw error;
    await session.run('rollback');
    return undefined;
  }
}

/** Finds the settings that this server is too old for, or that its platform or its hosting service refuses. */
export async function findUnavailable(session: Session, optional: Settings): Promise<Set<string>> {
  const settings = Object.entries(optional);
  const unknown = await trySettings(session, settings);
  if (unknown) return new Set(unknown);
  const unavailable = [];
  for (const setting of settings) unavailable.push(...((await trySettings(session, [setting])) ?? [setting[0]]));
  return new Set(unavailable);
}
