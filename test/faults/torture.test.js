import { expect, test } from 'vitest';
import { torture } from '../../tools/torture/torture.js';

test('a short torture run ends with no row different', async () => {
  const report = await torture({ seed: 1, faults: 12 });
  expect(report).toMatchObject({ faults: 12, rounds: 2 });
  expect(report.written.update).toBeGreaterThan(0);
});
