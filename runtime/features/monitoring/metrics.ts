import { isErrorCode } from '../../../protocol/errors.js'
import type { Usage } from '../../../protocol/log/models.js'
import { timelineTypes, type Timeline } from '../../../protocol/log/timeline.js'
import type { Claim } from '../../../protocol/work/claims.js'
import type { Effect, Ending } from '../../../protocol/work/commits.js'
import type { Monitor } from '../../engine/dispatch/monitor.js'
import type { Reader } from '../../store/store.js'
import type { QueueRow } from '../../../protocol/api/queue.js'
import { probe } from './health.js'
import { Family, Histogram, OTHER, render, type Metric, type Sample } from './instruments.js'
import { merged, type QueueSource } from './queue.js'

const MOST_QUEUES = 500
const WAKE_SECONDS = [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 30, 120, 600]
const COMMIT_SECONDS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5]

const tokenKinds = {
  inputTokens: 'input',
  outputTokens: 'output',
  cacheReadTokens: 'cache_read',
  cacheWriteTokens: 'cache_write',
} satisfies Record<keyof Usage, string>

class Counts extends Map<string, number> {
  add(label: string, amount = 1): void {
    this.set(label, (this.get(label) ?? 0) + amount)
  }
}

/** What this node has done since it started, in a worker or in its own process. */
export class Metrics implements Monitor {
  readonly #types = new Family(() => ({
    time: new Histogram(WAKE_SECONDS),
    endings: new Counts(),
    failures: new Counts(),
  }))
  readonly #models = new Family(() => ({ calls: new Counts(), tokens: new Counts() }))
  readonly #tools = new Family(() => new Counts())
  readonly #commits = new Histogram(COMMIT_SECONDS)
  #failedCommits = 0

  constructor(
    private readonly store: Pick<Reader, 'backlog'>,
    private readonly workers: () => { connected: number; lost: number },
    private readonly threads: () => { open: number; blocked: number; lost: number } | undefined,
  ) {}

  transacted(milliseconds: number, failed: boolean): void {
    if (failed) this.#failedCommits++
    else this.#commits.observe(milliseconds)
  }

  handled({ type }: Claim, milliseconds: number, ending?: Ending): void {
    const { time, endings, failures } = this.#types.of(type)
    time.observe(milliseconds)
    endings.add(ending?.status ?? 'suspended')
    if (ending && ending.status !== 'completed')
      failures.add(isErrorCode(ending.error.code) ? ending.error.code : OTHER)
  }

  /** A replay commits nothing again, so each call is counted once. */
  committed(_claim: Claim, effects: readonly Effect[]): void {
    for (const effect of effects) {
      if (effect.kind !== 'change' || !effect.change.value) continue
      const { type, value } = effect.change
      if (type === timelineTypes.steps) this.#countModelCall(value as Timeline['steps'])
      else if (type === timelineTypes.compactions)
        this.#countTokens(value as Timeline['compactions'])
      else if (type === timelineTypes.toolCalls) this.#countToolCall(value as Timeline['toolCalls'])
    }
  }

  #countModelCall(step: Timeline['steps']): void {
    if (step.status !== 'completed' && step.status !== 'failed') return
    this.#models.of(String(step.model_id)).calls.add(step.status)
    this.#countTokens(step)
  }

  #countTokens({ model_id, usage }: Timeline['steps' | 'compactions']): void {
    const model = String(model_id)
    for (const [field, kind] of Object.entries(tokenKinds)) {
      const tokens = usage?.[field as keyof Usage]
      if (typeof tokens === 'number' && tokens > 0) this.#models.of(model).tokens.add(kind, tokens)
    }
  }

  #countToolCall({ tool_name, status }: Timeline['toolCalls']): void {
    if (status === 'completed' || status === 'failed') this.#tools.of(String(tool_name)).add(status)
  }

  /** A store that does not answer leaves the mailboxes out, since the rest matters most then. */
  async text(queued: QueueSource): Promise<string> {
    const [backlog, rows] = await Promise.all([probe(this.store.backlog()), probe(queued())])
    const byType = (field: 'entities' | 'wakes' | 'deepest') =>
      (backlog ?? []).map((row): Sample => ['', { type: row.type }, row[field]])
    const one = (value: number): Sample[] => [['', {}, value]]
    const { user, system } = process.cpuUsage()
    const threads = this.threads() ?? { open: 0, blocked: 0, lost: 0 }
    const [types, models] = [this.#types, this.#models]

    // prettier-ignore
    const table: [string, Metric['type'], string, Sample[]][] = [
      ['wakelog_mailbox_depth', 'gauge', 'Wakes in the mailboxes of entities that have work to do.', byType('wakes')],
      ['wakelog_mailbox_deepest', 'gauge', 'Wakes in the fullest of those mailboxes.', byType('deepest')],
      ['wakelog_runnable_entities', 'gauge', 'Entities that have work to do.', byType('entities')],
      ['wakelog_queued_entities', 'gauge', 'Entities that have work and wait to run, by what they wait for.', queueSamples(rows ?? [])],
      ['wakelog_wakes_total', 'counter', 'Calls of handlers, by how they ended.', pairs(types, 'type', 'status', (each) => each.endings)],
      ['wakelog_wake_duration_seconds', 'histogram', 'How long a call of a handler took.', [...types].flatMap(([type, { time }]) => time.samples({ type }))],
      ['wakelog_wake_failures_total', 'counter', 'Attempts at wakes that failed, by error code.', pairs(types, 'type', 'code', (each) => each.failures)],
      ['wakelog_commit_duration_seconds', 'histogram', 'How long a transaction took, from its start until it was durable.', this.#commits.samples()],
      ['wakelog_commit_failures_total', 'counter', 'Transactions that the store failed.', one(this.#failedCommits)],
      ['wakelog_model_calls_total', 'counter', 'Calls of models, by how they ended.', pairs(models, 'model', 'status', (each) => each.calls)],
      ['wakelog_tokens_total', 'counter', 'Tokens, as the providers reported them.', pairs(models, 'model', 'kind', (each) => each.tokens)],
      ['wakelog_tool_calls_total', 'counter', 'Calls of tools, by how they ended.', pairs(this.#tools, 'tool', 'status', (each) => each)],
      ['wakelog_workers', 'gauge', 'Remote workers that take wakes from this node.', one(this.workers().connected)],
      ['wakelog_workers_lost_total', 'counter', 'Remote workers that died or stalled.', one(this.workers().lost)],
      ['wakelog_threads', 'gauge', 'Threads that take wakes.', one(threads.open)],
      ['wakelog_threads_blocked', 'gauge', 'Threads that do not answer now.', one(threads.blocked)],
      ['wakelog_threads_lost_total', 'counter', 'Threads that died or stalled.', one(threads.lost)],
      ['wakelog_store_up', 'gauge', '1 if the store answered for this page.', one(backlog ? 1 : 0)],
      ['process_cpu_seconds_total', 'counter', 'Processor time.', one((user + system) / 1e6)],
      ['process_resident_memory_bytes', 'gauge', 'Resident memory.', one(process.memoryUsage.rss())],
    ]
    return render(table.map(([name, type, help, samples]) => ({ name, type, help, samples })))
  }
}

/** The longest queues have labels of their own. */
function queueSamples(rows: QueueRow[]): Sample[] {
  const labelled = merged(rows).map((row, rank) => {
    const { reason, entities } = row
    return rank < MOST_QUEUES ? row : { workspace: OTHER, type: OTHER, reason, entities }
  })
  return merged(labelled).map(({ entities, ...labels }) => ['', labels, entities])
}

function pairs<Member>(
  family: Family<Member>,
  outer: string,
  inner: string,
  countsOf: (member: Member) => Counts,
): Sample[] {
  return [...family].flatMap(([first, member]) =>
    [...countsOf(member)].map(([second, count]): Sample => {
      return ['', { [outer]: first, [inner]: second }, count]
    }),
  )
}
