// Runs sslr's command line again and again in one Node process; see warm.js. A run ends when it has nothing left to wait
// for, as a process does.
const [endMark] = process.argv.slice(2);
let runs = 0;
const emitters = [process, process.stdout, process.stderr];

// A timer that does not keep a process alive would fire in a later run.
const timers = new Set();
for (const name of ['setTimeout', 'setInterval']) {
  const original = globalThis[name];
  globalThis[name] = (...args) => {
    const timer = original(...args);
    timers.add(timer);
    return timer;
  };
}

const listenersOf = (emitter) =>
  emitter.eventNames().flatMap((name) => emitter.listeners(name).map((each) => [name, each]));

process.on('message', ({ args, cwd }) => {
  const before = new Set(emitters.flatMap(listenersOf).map(([, listener]) => listener));
  process.once('beforeExit', () => {
    for (const timer of timers) clearTimeout(timer);
    timers.clear();
    for (const emitter of emitters)
      for (const [name, listener] of listenersOf(emitter)) if (!before.has(listener)) emitter.off(name, listener);
    for (const stream of [process.stdout, process.stderr]) stream.write(`${endMark}${process.exitCode ?? 0}\n`);
    process.channel.ref();
  });
  process.channel.unref();
  process.chdir(cwd);
  Object.assign(process.env, { HOME: cwd });
  Object.assign(process, { argv: [process.execPath, 'sslr', ...args], exitCode: undefined });
  // The query has this one module evaluated anew. The modules that it imports keep no state.
  void import(`../../dist/cli/main.js?run=${runs++}`);
});
