import { HALF_MODE_FLAGS, finish } from './rig.js';

/**
 * Runs jobs of one half mode beside the rig's daemon: either a second daemon, or one-shot runs back to back, as cron
 * would start them. Faults may fail a one-shot run, so only a hang counts against it. Gives the function that stops them.
 */
export function startCompanion(rig, { mode, continuous }) {
  // The daemon's file is rewritten at each of its starts, and must not be read half written.
  const config = rig.db.write('companion.json', JSON.stringify(rig.db.config));
  let stopped = false;
  let run;

  async function keepRunning() {
    while (!stopped) {
      run = rig.spawn(continuous ? '-c' : 'sync', HALF_MODE_FLAGS[mode], '--config', config);
      await run.exited;
      if (continuous && !stopped) throw new Error(`The ${mode} daemon ended by itself:\n${run.stderr}`);
    }
  }
  const ended = keepRunning();
  ended.catch(() => {}); // Thrown when it is stopped.

  return async () => {
    stopped = true;
    await finish(run, run.stop('SIGTERM'));
    await ended;
  };
}
