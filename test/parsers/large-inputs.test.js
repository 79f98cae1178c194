import { expect, test } from 'vitest';
import { ACCEPTED, REFUSED } from './large-inputs.js';
import { runLargeInput } from './support.js';

test.each(Object.keys(ACCEPTED))('reads %s', async (name) => {
  expect(await runLargeInput(name)).toBe('accepted');
});

test.each(Object.keys(REFUSED))('refuses %s', async (name) => {
  expect(await runLargeInput(name)).toBe('refused');
});
