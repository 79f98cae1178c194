// A thread that runs its share of the cases on servers of its own.
import { parentPort, workerData } from 'node:worker_threads';
import { runModel } from './model.js';

const stop = new AbortController();
parentPort.once('message', () => stop.abort());
parentPort.unref();

const report = await runModel({
  ...workerData,
  signal: stop.signal,
  onBatch: (batch) => parentPort.postMessage({ batch }),
});
parentPort.postMessage({ report });
