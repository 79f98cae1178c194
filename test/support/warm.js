// Starting Node and its libraries is most of the cost of a short run. So `npm test` has runs that need nothing of a process
// but its arguments, its directory and its output take turns in a few processes. Everything else gets one of its own.
import { randomUUID } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { start, withJson } from './process.js';

const CHILD = fileURLToPath(new URL('warm-child.js', import.meta.url));

/** Follows a run's output on both streams, and is followed by its exit code. */
const END_MARK = randomUUID();

const idle = [];

/** An idle process must not keep this one alive. It ends by itself when this one has. */
function setInUse({ child }, inUse) {
  for (const handle of [child, child.channel, child.stdout, child.stderr]) handle[inUse ? 'ref' : 'unref']();
}

/** Like `startSslr`, but the result has only `stop` and `exited`. */
export function startWarmSslr(args, cwd) {
  const host = idle.pop() ?? start(process.execPath, [CHILD, END_MARK], { stdio: ['pipe', 'pipe', 'pipe', 'ipc'] });
  const { child } = host;
  let hasEnded = false;
  const finished = new Promise((resolve) => {
    const look = () => {
      if (![host.stdout, host.stderr].every((text) => text.includes(END_MARK) && text.endsWith('\n'))) return;
      for (const stream of [child.stdout, child.stderr]) stream.off('data', look);
      const [[stdout, code], [stderr]] = [host.stdout.split(END_MARK), host.stderr.split(END_MARK)];
      hasEnded = true;
      setInUse(host, false);
      idle.push(Object.assign(host, { stdout: '', stderr: '' }));
      resolve(withJson({ stdout, stderr, code: Number(code), signal: null }));
    };
    for (const stream of [child.stdout, child.stderr]) stream.on('data', look);
  });
  setInUse(host, true);
  child.send({ args, cwd });
  // A run that calls `process.exit` takes its process with it.
  const exited = Promise.race([finished, host.exited]);
  return { exited, stop: (signal) => (hasEnded ? exited : host.stop(signal)) };
}
