import { availableParallelism } from 'node:os'
import { fileURLToPath } from 'node:url'
import { defineConfig } from 'vitest/config'
import { reporter } from './test/support/reporter.js'
import { LongFirst } from './test/support/sequencer.js'
import { everything, files, sharesProcess, tags, tiers } from './test/tiers.js'
import tsconfig from './tsconfig.json' with { type: 'json' }

const alias = Object.entries(tsconfig.compilerOptions.paths).map(([name, [path]]) => ({
  find: new RegExp(`^${name}$`),
  replacement: fileURLToPath(new URL(path, import.meta.url)),
}))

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

const isLlama = ({ path }) => path.startsWith('test/llama/')

function projectsOf({ filter, takes, repeats = () => false, isFullSize = false }) {
  const project = (name, chooses, { env = {}, ...rest } = {}) => ({
    resolve: { alias },
    test: {
      name,
      include: files.filter(chooses).map(({ path }) => path),
      tagsFilter: filter && [filter],
      env: { WAKELOG_TEST_SIZE: isFullSize ? 'full' : 'small', ...env },
      setupFiles: ['test/support/environment.ts'],
      // No test is timed. These only end one that hangs.
      testTimeout: isFullSize ? 600_000 : 120_000,
      hookTimeout: 60_000,
      expect: { requireAssertions: true, poll: { timeout: 30_000, interval: 10 } },
      ...rest,
    },
  })

  // These talk to loopback alone. Extra authorities would double the time that Node takes to start.
  const env = { NODE_EXTRA_CA_CERTS: '' }
  return [
    project('product', (file) => takes(file) && sharesProcess(file), { isolate: false, env }),
    project('isolated', (file) => takes(file) && !sharesProcess(file) && !isLlama(file)),
    project('postgres', repeats, {
      isolate: false,
      tagsFilter: undefined,
      env: { ...env, WAKELOG_TEST_STORE: 'postgres' },
    }),
    project('llama', (file) => takes(file) && isLlama(file), {
      globalSetup: ['test/llama/find-server.ts'],
    }),
  ]
}

/** `--mode` names a tier of `test/tiers.ts`. */
export default defineConfig(({ mode }) => {
  if (mode === 'live') return live
  const tier = tiers[mode] ?? everything
  return {
    test: {
      tags,
      // Many tests wait for a process or a timer. One worker more keeps the cores busy meanwhile.
      maxWorkers: availableParallelism() + 1,
      sequence: { sequencer: LongFirst },
      reporters: ['default', reporter],
      globalSetup: tier.repeats ? ['test/support/shared-postgres.ts'] : [],
      projects: projectsOf(tier),
    },
  }
})
