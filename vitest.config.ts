import { fileURLToPath } from 'node:url'
import { defineConfig } from 'vitest/config'
import tsconfig from './tsconfig.json' with { type: 'json' }

const alias = Object.entries(tsconfig.compilerOptions.paths).map(([name, [path]]) => ({
  find: new RegExp(`^${name}$`),
  replacement: fileURLToPath(new URL(path, import.meta.url)),
}))

const globalSetup = ['test/support/shared-postgres.ts']

/** It spends money, so it exists only under `--mode live`. It has no set-up that removes the keys. */
const live = {
  resolve: { alias },
  test: {
    name: 'live',
    include: ['test/live/conversation.ts'],
    testTimeout: 600_000,
    expect: { requireAssertions: true, poll: { timeout: 120_000 } },
  },
}

export default defineConfig(({ mode }) => ({
  resolve: { alias },
  test: {
    // No test is timed. These only end one that hangs.
    testTimeout: 120_000,
    hookTimeout: 60_000,
    expect: { requireAssertions: true, poll: { timeout: 30_000, interval: 10 } },
    setupFiles: ['test/support/environment.ts'],
    projects: [
      {
        extends: true,
        test: {
          name: 'product',
          globalSetup,
          include: ['test/**/*.test.{ts,tsx}'],
          exclude: ['test/{package,llama}/**'],
        },
      },
      {
        extends: true,
        test: {
          name: 'postgres',
          globalSetup,
          env: { WAKELOG_TEST_STORE: 'postgres' },
          include: [
            'test/runtime/{engine,handler,http}/**/*.test.ts',
            'test/runtime/agent/{loop,tools,approvals,interruptions,trees}.test.ts',
            'test/client/{client,live}.test.ts',
            'test/runtime/features/{streams,webhooks}/*.test.ts',
            'test/runtime/features/runs/runs.test.ts',
          ],
        },
      },
      {
        extends: true,
        test: { name: 'package', include: ['test/package/*.test.ts'], testTimeout: 1_200_000 },
      },
      {
        extends: true,
        test: {
          name: 'llama',
          globalSetup: ['test/llama/find-server.ts'],
          include: ['test/llama/*.test.ts'],
        },
      },
      ...(mode === 'live' ? [live] : []),
    ],
  },
}))
