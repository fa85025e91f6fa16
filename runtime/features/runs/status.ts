/** Reading how a run stands. */
import { collectionOf, type StreamEvent } from '../../../protocol/log/events.js'
import {
  isAtRest,
  NOTIFIER_TAG,
  runCollections,
  toRunResponse,
  type RunResponse,
  type WebhookDelivery,
} from './wire/response.js'
import { parseEntityUrl } from '../../../protocol/api/urls.js'
import type { Position } from '../../engine/read/follower.js'
import type { EntityRecord } from '../../store/records/streams.js'
import type { PluginServer } from '../../plugins/plugin.js'

type Reading = Pick<PluginServer, 'queries' | 'clock' | 'longPolls' | 'limits'>

/** A descendant's request need not show in the run's own stream, so the status is also polled. */
const POLL_MS = 1000

/** Folds a run's stream as it grows. */
export class RunReader {
  readonly #rows = new Map(
    runCollections.map((name) => [name as string, new Map<string, object>()]),
  )
  #position: Position
  #endedAt?: number

  constructor(
    private readonly server: Reading,
    private readonly run: EntityRecord,
    private readonly prefix: string | undefined,
  ) {
    this.#position = { stream: run.id, offset: 0 }
  }

  /** With a signal, it waits until the run has paused or ended, or the signal fires. */
  async status(signal?: AbortSignal): Promise<RunResponse> {
    for (;;) {
      const response = await this.#read()
      if (signal && !signal.aborted && !isAtRest(response)) {
        await this.server.longPolls.during(POLL_MS, signal, (soon) => this.#catchUp(soon))
        continue
      }
      const deliveries = await this.deliveries()
      return deliveries
        ? { ...response, meta: { ...response.meta, webhook: { deliveries } } }
        : response
    }
  }

  /** Oldest first. Nothing if the run has no webhook. */
  async deliveries(): Promise<WebhookDelivery[] | undefined> {
    const { queries, limits } = this.server
    const { workspace, path, tags } = this.run
    const parent = tags[NOTIFIER_TAG]
    if (!parent?.startsWith('/run-notifier/')) return undefined

    const query = { parent, limit: limits.pageSize }
    let { entities, cursor } = await queries.list(workspace, query)
    // A page of large deliveries ends early.
    while (cursor !== null && entities.length < limits.pageSize) {
      const page = await queries.list(workspace, { ...query, cursor })
      entities = [...entities, ...page.entities]
      cursor = page.cursor
    }
    const { id: runId } = parseEntityUrl(path)
    const deliveries = entities
      // The tag may name another run's notifier, since whoever spawns a run sets its tags.
      .filter(({ args }) => (args.body as Partial<RunResponse> | null)?.runId === runId)
      .sort((a, b) => a.createdAt.localeCompare(b.createdAt))
      .map(async ({ url, args, tags }) => {
        const state = await queries.state(await queries.entity({ workspace, path: url }))
        const attempts = (state.get('attempts') ?? []).map(({ key: _, ...attempt }) => attempt)
        const status = state.get('tags')?.find(({ key }) => key === 'status')?.value ?? tags.status
        return { id: parseEntityUrl(url).id, event: args.event, status, attempts }
      })
    return (await Promise.all(deliveries)) as unknown as WebhookDelivery[]
  }

  async #read(): Promise<RunResponse> {
    await this.#catchUp()
    // The oldest open request, of the run or of a worker under it.
    const { workspace, path: entity } = this.run
    const filter = { workspace, entity, prefix: this.prefix, status: 'open' } as const
    const [request] = (await this.server.queries.requests(filter)).requests
    // A request is committed with its tool call, which the read above may have missed.
    if (request) await this.#catchUp()

    const collections = [...this.#rows].map(([name, rows]) => [
      name,
      { toArray: [...rows.values()] },
    ])
    return toRunResponse(Object.fromEntries(collections) as never, {
      runId: parseEntityUrl(this.run.path).id,
      request,
      now: this.server.clock.now(),
      endedAt: this.#endedAt,
    })
  }

  async #catchUp(signal?: AbortSignal): Promise<void> {
    const page = await this.server.queries.read(this.#position, signal)
    this.#position = { stream: page.stream, offset: page.offset }
    for (const event of JSON.parse(page.json) as StreamEvent[]) {
      const name = collectionOf(event)
      const rows = this.#rows.get(name)
      if (event.value) rows?.set(event.key, event.value)
      if (name === 'outcomes' && rows?.keys().next().value === event.key)
        this.#endedAt = Date.parse(event.headers.timestamp)
    }
    if (!page.upToDate) await this.#catchUp()
  }
}
