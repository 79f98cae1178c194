// Runs each large input whose name it is sent, and says how that ended. An error that is no SslrError ends the worker.
import { parentPort } from 'node:worker_threads';
import { SslrError } from '../../dist/errors.js';
import { ACCEPTED, REFUSED } from './large-inputs.js';

parentPort.on('message', (name) => {
  try {
    (ACCEPTED[name] ?? REFUSED[name])();
    parentPort.postMessage('accepted');
  } catch (error) {
    if (!(error instanceof SslrError)) throw error;
    parentPort.postMessage(error.message.length < 1000 ? 'refused' : 'refused, with the input in the message');
  }
});
