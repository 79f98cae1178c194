const COPY_DATA = 'd'.charCodeAt(0);

/** A message starts with a byte for its type, and four for its length, which counts those four. */
const HEADER_BYTES = 5;

/**
 * A server sends each row of a COPY as a message of its own, and the driver's work for each message is most of what a
 * copy costs sslr. This joins neighbouring rows into one message before the driver sees them.
 *
 * The function that it gives must see every read of one connection, from the login on. It rewrites the read in place.
 */
export function rowJoiner(): (read: Buffer) => Buffer {
  // A message that lies across two reads is passed on as it is. These say how far the last read got into it.
  const header = Buffer.alloc(HEADER_BYTES);
  let [headerBytes, bodyLeft] = [0, 0];

  /** Gives the position after what the read holds of the message that is under way at `at`. */
  function skip(read: Buffer, at: number): number {
    if (bodyLeft === 0) {
      const copied = read.copy(header, headerBytes, at, at + HEADER_BYTES - headerBytes);
      [at, headerBytes] = [at + copied, (headerBytes + copied) % HEADER_BYTES];
      if (headerBytes === 0) bodyLeft = Math.max(0, header.readUInt32BE(1) - 4);
    }
    const passed = Math.min(bodyLeft, read.length - at);
    bodyLeft -= passed;
    return at + passed;
  }

  /** Gives the position after the row that starts at `at`, or 0 unless a whole row does. */
  function endOfRow(read: Buffer, at: number): number {
    if (headerBytes + bodyLeft > 0 || read[at] !== COPY_DATA || at + HEADER_BYTES > read.length) return 0;
    const end = at + 1 + read.readUInt32BE(at + 1);
    return end >= at + HEADER_BYTES && end <= read.length ? end : 0;
  }

  return (read) => {
    let kept = 0;
    const keep = (from: number, to: number) => {
      if (kept !== from) read.copyWithin(kept, from, to);
      kept += to - from;
      return to;
    };
    for (let at = 0; at < read.length;) {
      const [start, firstEnd] = [kept, endOfRow(read, at)];
      at = keep(at, firstEnd || skip(read, at));
      if (firstEnd === 0) continue;
      // The rows that follow lose their headers, and that of the first then counts them all.
      for (let end = endOfRow(read, at); end > 0; end = endOfRow(read, at)) at = keep(at + HEADER_BYTES, end);
      read.writeUInt32BE(kept - start - 1, start + 1);
    }
    return read.subarray(0, kept);
  };
}
