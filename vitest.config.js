import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.js'],
    globalSetup: 'test/support/global-setup.js',
    // Tests spend much of their time waiting on servers, so the default of one worker fewer than cores leaves cores idle.
    maxWorkers: Math.min(2 * availableParallelism(), 8),
    // Test files keep no state in modules, so each worker loads the support files once.
    isolate: false,
    // These only end a hang; no test asserts on time. The longest tests take minutes on a busy machine.
    testTimeout: 600_000,
    hookTimeout: 180_000,
  },
});
