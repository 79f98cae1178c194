import { SslrError } from '../errors.js';
import type { Log } from '../report/log.js';
import { EXIT } from './command.js';

/** Under npx or timeout(1), one Ctrl-C arrives twice within this time. */
const DUPLICATE_WITHIN_MS = 100;

/** The first SIGINT or SIGTERM aborts the returned signal; the second ends the process at once. */
export function stopOnSignals(log: Log): AbortSignal {
  const controller = new AbortController();
  let firstAt = 0;
  const stop = (name: NodeJS.Signals): void => {
    if (!controller.signal.aborted) {
      log.info(`${name}: stopping; a second signal stops at once`);
      controller.abort(new SslrError(`Interrupted by ${name}`, { remedy: 'Run the command again to finish.' }));
      firstAt = performance.now();
    } else if (performance.now() - firstAt > DUPLICATE_WITHIN_MS) {
      log.error(`${name}: stopped at once. The next run goes on from the last commit.`);
      process.exit(EXIT.failed);
    }
  };
  process.on('SIGINT', stop).on('SIGTERM', stop);
  return controller.signal;
}
