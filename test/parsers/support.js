// What the tests of the parsers share.
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import fc from 'fast-check';
import { explain, SslrError } from '../../dist/errors.js';
import { propertyRuns } from '../support/properties.js';

/** Only ends a hang. A large input takes a linear parser seconds at most, and a quadratic one many minutes. */
const HANG_TIMEOUT = 60_000;

/** Text made of the pieces that mean something to a parser, with now and then any character at all. */
export function textOf(pieces, maxLength = 14) {
  const anyCharacter = fc.string({ unit: 'binary', minLength: 1, maxLength: 1 });
  const unit = fc.oneof({ weight: 15, arbitrary: fc.constantFrom(...pieces) }, anyCharacter);
  return fc.string({ unit, maxLength, size: 'max' });
}

/** Asserts a property: arbitraries, and then the function that checks their values. */
export function holds(...parts) {
  fc.assert(fc.property(...parts), propertyRuns(300));
}

/** The same for a check that asks a server. */
export function holdsOnServer(...parts) {
  return fc.assert(fc.asyncProperty(...parts), propertyRuns(400));
}

/** Gives `{ result }`, or `{ refusal }` with the text of an SslrError. Any other error is thrown, and fails the test. */
export function attempt(parse) {
  try {
    return { result: parse() };
  } catch (error) {
    if (error instanceof SslrError) return { refusal: explain(error) };
    throw error;
  }
}

const idleWorkers = [];

/** Runs one of large-inputs.js in a worker, which can be ended even in the middle of a regular expression. */
export async function runLargeInput(name) {
  const worker = idleWorkers.pop() ?? new Worker(new URL('large-inputs-worker.js', import.meta.url));
  worker.postMessage(name);
  try {
    const [outcome] = await once(worker, 'message', { signal: AbortSignal.timeout(HANG_TIMEOUT) });
    idleWorkers.push(worker);
    worker.unref();
    return outcome;
  } catch (error) {
    await worker.terminate();
    throw error.name === 'AbortError' ? new Error('The parser hangs') : error;
  }
}
