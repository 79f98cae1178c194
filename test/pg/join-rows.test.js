import fc from 'fast-check';
import { expect, test } from 'vitest';
import { rowJoiner } from '../../src/pg/join-rows.ts';

function encode({ type, body }) {
  const header = Buffer.from([type.charCodeAt(0), 0, 0, 0, 0]);
  header.writeUInt32BE(body.length + 4, 1);
  return Buffer.concat([header, body]);
}

function decode(bytes) {
  const messages = [];
  for (let at = 0; at < bytes.length; at += 1 + bytes.readUInt32BE(at + 1)) {
    const body = bytes.subarray(at + 5, at + 1 + bytes.readUInt32BE(at + 1));
    messages.push({ type: String.fromCharCode(bytes[at]), body });
  }
  return messages;
}

/** What a client gets from the messages: a COPY's bytes however they are cut, and every other message whole. */
const meaning = (messages) =>
  messages
    .map(({ type, body }) => (type === 'd' ? Buffer.from(body).toString('hex') : `<${type}${body.join()}>`))
    .join('');

function passThrough(bytes, sizes) {
  const [join, reads] = [rowJoiner(), []];
  for (let at = 0, n = 0; at < bytes.length; at += sizes[n++ % sizes.length])
    reads.push(join(Buffer.from(bytes.subarray(at, at + sizes[n % sizes.length]))));
  return decode(Buffer.concat(reads));
}

test('the rows of one read become one message', () => {
  const messages = [...'Hdddcd'].map((type, n) => ({ type, body: Buffer.from([n]) }));
  const joined = passThrough(Buffer.concat(messages.map(encode)), [1000]);
  expect(joined.map(({ type, body }) => type + body.join())).toEqual(['H0', 'd1,2,3', 'c4', 'd5']);
});

test('messages mean the same wherever the reads end, even if their bodies look like rows', () => {
  const body = fc.array(fc.constantFrom(0, 0, 0, 4, 5, 100), { maxLength: 20 }).map((bytes) => Buffer.from(bytes));
  const messages = fc.array(fc.record({ type: fc.constantFrom(...'dddDNc'), body }), { maxLength: 30 });
  const sizes = fc.array(fc.integer({ min: 1, max: 60 }), { minLength: 1 });
  fc.assert(
    fc.property(messages, sizes, (sent, reads) => {
      expect(meaning(passThrough(Buffer.concat(sent.map(encode)), reads))).toBe(meaning(sent));
    }),
    { numRuns: 2000, seed: Number(process.env.SSLR_TEST_SEED ?? 1) },
  );
});
