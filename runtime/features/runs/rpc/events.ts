/** The events of a run, which follow from its stream and from that of its planner. */
import type { AgentsClient } from '../../../../client/index.js'
import { hasCode } from '../../../../protocol/errors.js'
import { collectionOf, type Row, type StreamEvent } from '../../../../protocol/log/events.js'
import type { RunResponse } from '../wire/response.js'

export interface RunEvent {
  type: string
  data: object
  ts: string
}

export type Emit = (event: RunEvent) => void | Promise<void>

export function eventNow(type: string, data: object): RunEvent {
  return { type, data, ts: new Date().toISOString() }
}

/** The last event of a call that waited for a run. Undefined if the wait timed out. */
export function lastEvent(response: RunResponse): RunEvent | undefined {
  const { runId, status, data, meta, errors } = response
  const { turns, tokensUsed, output: text = typeof data === 'string' ? data : '' } = meta
  if (status === 'paused') return eventNow('checkpoint:ask', { runId, ...meta.pendingToolCall })
  if (status === 'failed') return eventNow('loop:error', { runId, ...errors[0] })
  if (status === 'done') return eventNow('loop:done', { runId, text, data, turns, tokensUsed })
  return undefined
}

type Translation = [type: string, data: object] | undefined

function ofRun(collection: string, row: Row): Translation {
  const { key, status } = row
  if (collection === 'textDeltas') return ['loop:text', { textId: row.text_id, text: row.delta }]
  if (collection === 'texts' && status === 'interrupted')
    return ['loop:text', { textId: key, text: '', interrupted: true }]
  if (collection !== 'toolCalls') return undefined

  const call = { toolUseId: row.tool_call_id, toolName: row.tool_name }
  if (status === 'args_complete') return ['loop:tool_call', { ...call, input: row.args }]
  if (status !== 'completed' && status !== 'failed') return undefined
  const result = row.result ?? row.error
  return ['loop:tool_result', { ...call, result, isError: status === 'failed' }]
}

function ofStep({ key: id, status, worker, result, error }: Row): Translation {
  if (status === 'pending') return undefined
  if (status === 'running') return ['plan:step_start', { id, worker }]
  return ['plan:step_done', { id, status, result, error }]
}

/** Emits each event of a run once, however many reads it takes. */
export class EventFeed {
  /** Where to go on from, by entity. */
  readonly #offsets = new Map<string, string>()
  readonly #url: string

  constructor(
    private readonly client: AgentsClient,
    private readonly runId: string,
    private readonly emit: Emit,
  ) {
    this.#url = `/run/${runId}`
    this.#offsets.set(this.#url, '-1')
  }

  /** Leaves out what has happened so far. */
  async skip(): Promise<void> {
    const { entities } = await this.client.list({ parent: this.#url, type: 'planner' })
    for (const url of [this.#url, ...entities.map((planner) => planner.url)]) {
      for await (const { offset } of this.client.events(url, { offset: 'now', follow: false }))
        this.#offsets.set(url, offset)
    }
  }

  /** Emits events live while `work` runs, and then the rest of those stored by the time it ended. */
  async during<Value>(work: (signal: AbortSignal) => Promise<Value>): Promise<Value> {
    const over = new AbortController()
    const following = this.#read({ signal: over.signal })
    // A feed that fails ends the wait, with its own error.
    following.catch((error: unknown) => over.abort(error))
    const value = await work(over.signal).finally(() => over.abort())
    await following
    await this.#read({ follow: false })
    return value
  }

  async #read(options: { signal?: AbortSignal; follow?: boolean }): Promise<void> {
    const reads = new Map<string, Promise<void>>()
    const readOne = async (url: string) => {
      const offset = this.#offsets.get(url)
      for await (const batch of this.client.events(url, { ...options, offset })) {
        this.#offsets.set(url, batch.offset)
        await this.#emitAll(batch.events, url)
        readNew()
      }
    }
    const readNew = () => {
      for (const url of this.#offsets.keys()) {
        if (reads.has(url)) continue
        const read = readOne(url).catch((error: unknown) => {
          // A token's prefix may leave the planner out.
          if (url === this.#url || !hasCode(error, 'FORBIDDEN')) throw error
        })
        read.catch(() => {})
        reads.set(url, read)
      }
    }
    readNew()
    for (const read of reads.values()) await read
  }

  async #emitAll(events: StreamEvent[], url: string): Promise<void> {
    const isStep = (event: StreamEvent) => url !== this.#url && collectionOf(event) === 'plan'
    const created = events.filter((event) => isStep(event) && event.headers.operation === 'insert')

    for (const event of events) {
      const { value: row = {}, headers } = event
      const collection = collectionOf(event)
      const translated: Translation[] = []
      if (event === created[0]) {
        const steps = created.map(({ key, value }) => {
          return { id: key, action: value?.action, dependsOn: value?.dependsOn }
        })
        translated.push(['plan:created', { steps }])
      }
      if (isStep(event) && event.value) translated.push(ofStep(row))
      if (url === this.#url) translated.push(ofRun(collection, row))
      if (collection === 'manifests' && row.entity_type === 'planner') {
        const planner = String(row.entity_url)
        if (!this.#offsets.has(planner)) this.#offsets.set(planner, '-1')
      }
      for (const [type, data] of translated.filter((each) => each !== undefined))
        await this.emit({ type, data: { runId: this.runId, ...data }, ts: headers.timestamp })
    }
  }
}
