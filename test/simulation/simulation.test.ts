import { join } from 'node:path'
import { expect, test } from 'vitest'
import { root } from '../support/folders.js'
import { launch } from '../support/processes.js'
import { sized } from '../support/sizes.js'
import { sabotages } from './sabotage.js'
import { SEEDS_PER_TREES } from './trees/types.js'

/** A history takes over the timers of its process, so it runs in one of its own. */
function simulate(...args) {
  const program = [join(root, 'node_modules/jiti/lib/jiti-cli.mjs'), 'test/simulation/simulate.ts']
  return launch(process.execPath, [...program, ...args.map(String)]).ended
}

async function histories(...args) {
  const { stdout, stderr } = await simulate('--json', ...args)
  expect(stderr).toMatch(/^Seeds /)
  return stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))
}

test('the histories keep every guarantee, and meet every kind of fault', async () => {
  const seeds = sized(50, 250)
  const all = await histories('--seeds', seeds)
  expect(all).toHaveLength(seeds)
  expect(all.filter(({ fault }) => fault)).toEqual([])

  const kinds = [
    ...['single nodes', 'clusters', 'crashes', 'power cuts', 'freezes', 'stops', 'joins'],
    ...['partitions', 'database crashes', 'stalls', 'lost replies', 'lost hints', 'busy streams'],
    ...['takeovers', 'steps run again', 'cancels', 'tool calls', 'restarts at rest'],
    ...['long plain awaits', 'plain timers beside a request', 'wakes taken up again', 'clean-ups'],
    ...['values replayed', 'deploys', 'rollbacks', 'replays under another build', 'patches met'],
    ...['warnings', 'pauses', 'migrations', 'resumes after accept'],
    ...['slices of a sweep', 'slices of a fork', 'slices of retention'],
    ...['limited starts', 'commits with waiters'],
  ]
  const withoutTrees = seeds - seeds / SEEDS_PER_TREES
  const met = (kind) => all.filter(({ tally }) => tally[kind] > 0).length
  expect(kinds.filter((kind) => met(kind) < withoutTrees / 20)).toEqual([])

  const rarer = [
    'resumes after rollback',
    'resumes after cancel',
    'migrations under way',
    'spawns ahead of a sweep',
  ]
  expect(rarer.filter((kind) => met(kind) < Math.floor(seeds / 100))).toEqual([])
}, 600_000)

test('a seed gives the same history, whatever ran before it, and no other seed does', async () => {
  const digests = async (...args) => (await histories(...args)).map(({ digest }) => digest)
  const half = sized(2, 10)
  const [long, short] = await Promise.all([
    digests('--seeds', 2 * half),
    digests('--from', half + 1, '--seeds', half),
  ])
  expect(short).toEqual(long.slice(half))
  expect(new Set(long).size).toBe(2 * half)
})

test.each(Object.entries(sabotages))(
  'it notices the sabotage %s',
  async (name, { rules, seed }) => {
    const all = await histories(
      '--break',
      name,
      '--from',
      sized(seed, 1),
      '--bail',
      '--seeds',
      1000,
    )
    expect(all.at(-1).fault).toMatch(rules)
  },
  600_000,
)

test('a replay prints the trace up to the broken rule, and exits with 1', async () => {
  const { seed, fault } = (await histories('--break', 'repeated-message', '--bail')).at(-1)
  const { code, stdout } = await simulate('--break', 'repeated-message', '--replay', seed)
  expect(code).toBe(1)
  expect(stdout).toMatch(/^ +\d+\.\d{3} node-\d+ +commits \/actor\/a /m)
  expect(stdout).toContain(`Seed ${seed} breaks ${fault}`)
})
