/** What a config's code would do to the wakes that are under way on a server. It commits nothing. */
import type { Calls } from '../client/calls.js'
import type { RecordingPage } from '../protocol/api/recordings.js'
import { messageOf } from '../protocol/errors.js'
import type { Verdict } from '../protocol/work/claims.js'
import { systemClock } from '../support/clock.js'
import { concurrently } from '../support/concurrently.js'
import { sizeOf } from '../support/json.js'
import { silentLogger } from '../support/logger.js'
import { localHandlers } from './assemble.js'
import { withBuiltins } from './builtins.js'
import { resolveConfig, type AgentsConfig } from './config.js'
import { runners } from './features/runners/plugin.js'
import type { LocalHandlers } from './handler/local-handlers.js'

type Recording = RecordingPage['recordings'][number]

/** A wake is `skipped` if it is a worker's to run, and `not checked` if this code cannot run it. */
interface Finding {
  outcome: Verdict['outcome'] | 'not checked' | 'skipped'
  reason?: string
}

/** The wakes of one type to which the same would happen. */
export interface Group extends Finding {
  type: string
  count: number
  /** The URLs of a few of their entities. */
  examples: string[]
}

export interface CheckReport {
  /** Whether every wake continues, or is a worker's. */
  passes: boolean
  total: number
  /** By type, then by outcome, and then the largest first. */
  groups: Group[]
}

export interface Progress {
  done: number
  /** An estimate: the entities that were at work or paused at the start. */
  total?: number
}

interface Options {
  type?: string
  onProgress?: (progress: Progress) => void
}

/** A dry run of changed code may idle for seconds, so many run at once, as far as memory allows. */
const MOST_RUNS = 2000
const MOST_BYTES = 32 * 2 ** 20
const EXAMPLES = 10

const outcomes: Finding['outcome'][] = [
  'continues',
  'fails',
  'pauses',
  'may fail',
  'may pause',
  'not checked',
  'skipped',
]

export async function checkWakes(
  config: AgentsConfig,
  client: Pick<Calls, 'recordings'>,
  { type, onProgress }: Options = {},
): Promise<CheckReport> {
  const handlers = dryRunHandlers(config)
  const groups = new Map<string, Group>()
  const progress: Progress = { done: 0 }

  async function* recordings(): AsyncGenerator<Recording> {
    let cursor: string | undefined
    do {
      const page = await client.recordings({ type, cursor })
      progress.total ??= page.total
      onProgress?.(progress)
      yield* page.recordings
      cursor = page.cursor ?? undefined
    } while (cursor)
  }

  const weigh = (each: Recording) => Math.max(sizeOf(each), MOST_BYTES / MOST_RUNS)
  await concurrently(recordings(), { limit: MOST_BYTES, weigh }, async (recording) => {
    const { type, url } = recording.claim
    const { outcome, reason } = await examine(handlers, recording)
    const key = JSON.stringify([type, outcome, reason])
    const group = groups.get(key) ?? { type, outcome, reason, count: 0, examples: [] }
    groups.set(key, group)
    if (group.count++ < EXAMPLES) group.examples.push(url)
    progress.done++
    onProgress?.(progress)
  })

  const sorted = [...groups.values()].sort(inReportOrder)
  const passes = sorted.every(({ outcome }) => outcome === 'continues' || outcome === 'skipped')
  return { passes, total: progress.done, groups: sorted }
}

/** All the types that a server with this config has, but no middleware and no MCP servers. */
function dryRunHandlers(config: AgentsConfig): LocalHandlers {
  const settings = resolveConfig(config)
  settings.registry = withBuiltins(settings.registry, settings)
  const plugins = [runners(settings.runnerTools), ...(settings.plugins ?? [])]
  const typesAlone = plugins.map(({ name, types }) => ({ name, types }))
  return localHandlers(settings, typesAlone, { clock: systemClock, logger: silentLogger })
}

async function examine(handlers: LocalHandlers, recording: Recording): Promise<Finding> {
  const { claim, inWorker } = recording
  // A worker's type takes the place of a built-in one. Any other of that name is the worker's code.
  if (inWorker && (!handlers.has(claim) || handlers.isBuiltin(claim)))
    return { outcome: 'skipped', reason: 'a worker has this type, and this config does not' }
  if (!handlers.has(claim)) return { outcome: 'not checked', reason: 'this config lacks the type' }
  try {
    return await handlers.dryRun(recording)
  } catch (error) {
    return { outcome: 'not checked', reason: `the dry run failed: ${messageOf(error)}` }
  }
}

function inReportOrder(a: Group, b: Group): number {
  const rank = ({ outcome }: Group) => outcomes.indexOf(outcome)
  return a.type.localeCompare(b.type, 'en') || rank(a) - rank(b) || b.count - a.count
}
