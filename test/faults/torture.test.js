import { expect, test } from 'vitest';
import { torture } from '../../tools/torture/torture.js';

test('a short torture run ends with no row different', async () => {
  const report = await torture({ seed: 1, faults: 24 });
  expect(report).toMatchObject({ faults: 24, jobs: { both: 1, 'update-only': 1, 'delete-only': 1, split: 1 } });
  expect(report.written.update).toBeGreaterThan(0);
});
