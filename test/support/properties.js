/** Options for `fc.assert`: the same cases on every run, unless SSLR_TEST_SEED asks for others. */
export function propertyRuns(numRuns) {
  return { numRuns, seed: Number(process.env.SSLR_TEST_SEED ?? 1) };
}
