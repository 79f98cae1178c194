// What a tool asked of the source, by the source's own log. Logging costs time, so no timed run has it on.
import fs from 'node:fs';

/** Gives the queries that ended since it was last called, as `{ start, end }` in seconds of the clock. */
function tail(file) {
  let offset = fs.statSync(file).size;
  return () => {
    const added = fs.readFileSync(file).subarray(offset);
    offset += added.length;
    const lines = added.toString().matchAll(/^([\d.]+) LOG: {2}duration: ([\d.]+) ms {2}(?:statement|execute)/gm);
    return [...lines].map(([, end, ms]) => ({ start: end - ms / 1000, end: Number(end) }));
  };
}

/** Logs the reading role's queries while `work` runs, and hands it a function that takes those logged so far. */
export async function withQueryLog({ admin, servers }, work) {
  await admin.source.sql('alter role reader set log_min_duration_statement = 0');
  try {
    return await work(tail(servers.source.logFile));
  } finally {
    await admin.source.sql('alter role reader reset log_min_duration_statement');
  }
}

/** The number of queries that `work` sends to the source, and the megabytes that come back. */
export function traffic(pair, work) {
  return withQueryLog(pair.lab, (takeQueries) =>
    pair.proxied(0, async ({ source }) => {
      const outcome = await work();
      const queries = takeQueries().length;
      if (queries === 0) throw new Error("The source's log shows no query");
      return { ...outcome, queries, megabytes: source.bytes.toClient / 1e6 };
    }),
  );
}

/** The percentage of a stretch of time that the queries took, summed over all connections. */
export function shareOf(queries, from, to) {
  const overlap = ({ start, end }) => Math.max(0, Math.min(end, to) - Math.max(start, from));
  return (100 * queries.reduce((sum, query) => sum + overlap(query), 0)) / (to - from);
}

/** The busiest window begins as a query does, or ends as one does. */
export function worstShare(queries, seconds) {
  const starts = queries.flatMap(({ start, end }) => [start, end - seconds]);
  return starts.reduce((worst, from) => Math.max(worst, shareOf(queries, from, from + seconds)), 0);
}
