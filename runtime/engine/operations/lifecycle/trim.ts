/**
 * The work of retention: dropping a stream's old events, or an entity that stopped long ago. It
 * reads outside the writer, and changes a slice at a time. Each slice leaves a valid stream, so
 * after a crash it simply begins again, with less to do.
 */
import { hasCode } from '../../../../protocol/errors.js'
import { sizeOf } from '../../../../support/json.js'
import type { EntityRecord, StreamRecord } from '../../../store/records/streams.js'
import type { KeptResult, TableName, Tables } from '../../../store/records/tables.js'
import type { StoredWake } from '../../../store/records/wakes.js'
import type { Reader } from '../../../store/store.js'
import { queuedAt, rowsOf } from '../../read/past.js'
import type { Draft } from '../../write/draft.js'
import type { Operation } from '../../write/writer.js'
import type { OperationDeps } from '../deps.js'
import { headWake } from '../mailbox/mailbox.js'
import { deleteSnapshot } from '../snapshots.js'
import { expiredReports } from '../triggers/results.js'
import { condense } from './condense.js'
import {
  armRetention,
  disarmRetention,
  expireEntity,
  retainMsOf,
  RETENTION_KEY,
} from './retention.js'
import { descendantsOf, orphan } from './tree.js'

/** What long work has in place of a draft. */
export interface Slices {
  store: Reader
  commit: <Value>(operation: Operation<Value>) => Promise<Value>
}

/** Thrown in a slice that finds the stream changed in a way that makes the rest of the trim wrong. */
class Overtaken extends Error {}

export async function trim(stream: number, slices: Slices, deps: OperationDeps): Promise<void> {
  const record = await slices.store.stream(stream)
  const trigger = await slices.store.row('triggers', stream, RETENTION_KEY)
  if (record && trigger?.kind === 'trim') await new Trim(record, trigger.offset, slices, deps).run()
}

class Trim {
  constructor(
    /** As it was when the trim began. */
    private readonly record: StreamRecord,
    private readonly offset: number,
    private readonly slices: Slices,
    private readonly deps: OperationDeps,
  ) {}

  async run(): Promise<void> {
    const { record, deps } = this
    const isStopped = record.kind === 'entity' && record.stopped
    await ignoreIfOvertaken(isStopped ? this.#expire(record) : this.#dropHistory())
    await ignoreIfOvertaken(
      this.#commit((draft, current) => {
        disarmRetention(draft, current)
        if (isStopped || current.head > (current.trimmedTo ?? 0)) armRetention(draft, current, deps)
      }),
    )
  }

  async #dropHistory(): Promise<void> {
    const { record, slices } = this
    const { limits } = this.deps
    const [chunk] = await slices.store.chunks(record.id, this.offset - 1, 1)
    const end = chunk?.to
    if (end === undefined || this.offset === 0 || end > (await this.#neededFrom())) return

    const queued =
      record.kind === 'entity' ? await queuedAt(slices.store, record.id, end) : undefined
    // Queued mail stays, in a chunk that is read whole. So history waits while there is much of it.
    if (queued && queued.bytes > limits.recentBytes) return

    let { trimmedTo } = record
    for await (const step of condense(
      slices.store,
      record,
      end,
      queued?.keys ?? new Set(),
      limits,
    )) {
      await this.#commit(async (draft, current) => {
        if (current.trimmedTo !== trimmedTo || (await this.#isNeeded(draft, current, end)))
          throw new Overtaken()
        draft.condense(current, step)
        await deleteSnapshot(draft, current)
        current.trimmedTo = step.to
        draft.save(current)
      })
      trimmedTo = step.to
    }
    if (record.kind === 'entity') await this.#dropRows(record, end)
    // Those of shared state are the idempotency keys of writes from outside.
    else await this.#deleteWhere('entries', (key) => (key as { offset: number }).offset < end)
  }

  /** A wake in progress needs the events from its start, and so does a retried one behind it. */
  async #neededFrom(): Promise<number> {
    const { record, slices, deps } = this
    let needed = Infinity
    if (record.kind !== 'entity' || record.pending === 0) return needed
    for await (const { value } of rowsOf(slices.store, 'mailbox', record.id, deps.limits.slice))
      needed = Math.min(needed, startOf(value))
    return needed
  }

  /** Whether a wake has begun, or been retried, since `#neededFrom` looked. */
  async #isNeeded(draft: Draft, current: StreamRecord, end: number): Promise<boolean> {
    const { record } = this
    if (current.kind !== 'entity' || record.kind !== 'entity') return false
    return current.retries !== record.retries || startOf(await headWake(draft, current)) < end
  }

  async #dropRows(entity: EntityRecord, end: number): Promise<void> {
    await this.#deleteWhere(
      'outcomes',
      ({ ended }) => ended !== undefined && ended.offset <= end,
      (draft, current, { id, failed }) => failed && draft.delete('failures', current, id),
    )
    await this.#deleteWhere(
      'requests',
      ({ id, status }) => status !== 'open' && Number(id.split('-').at(-1)) < end,
    )
    if (entity.keepsResults)
      await this.#deleteWhere('entries', (kept) => (kept as KeptResult).offset < end)
    if (!entity.reports) return

    const { store } = this.slices
    const { limits } = this.deps
    const reports = []
    for await (const { key, value } of rowsOf(store, 'reports', entity.id, limits.slice))
      reports.push({ ...value, key, text: undefined, bytes: sizeOf(value) })
    const { workspace, parent: path } = entity
    const parent = path === undefined ? undefined : await store.streamAt({ workspace, path })
    const lives = parent?.kind === 'entity' && !parent.stopped
    const expired = expiredReports(reports, lives ? path : undefined, end, limits)
    await this.#inSlices(expired, (draft, current, key) => draft.delete('reports', current, key))
  }

  /** Erases a stopped entity. Its descendants each go by their own type's retention, or stay. */
  async #expire(entity: EntityRecord): Promise<void> {
    const { deps } = this
    const descendants = () => descendantsOf(this.slices.store, entity, deps.limits.slice)
    // A kill of it must still reach those that live, so it stays until they have all stopped.
    for await (const { stopped } of descendants()) if (!stopped) return

    async function* changed() {
      for await (const each of descendants()) {
        // Its type may have had no retention when it stopped.
        const isUnarmed = !each.retaining && retainMsOf(each, deps) !== undefined
        if (isUnarmed || each.parent === entity.path) yield each.id
      }
    }
    await this.#inSlices(changed(), async (draft, _, id) => {
      const each = await draft.entity(id)
      if (each?.parent === entity.path) orphan(draft, each)
      if (each) armRetention(draft, each, deps)
    })

    await this.#deleteWhere('requests', () => true)
    await this.#commit(async (draft, current) => {
      if (current.kind === 'entity') await expireEntity(draft, current)
    })
  }

  async #deleteWhere<Name extends TableName>(
    table: Name,
    isExpired: (row: Tables[Name]) => boolean,
    onDelete?: (draft: Draft, current: StreamRecord, row: Tables[Name]) => void,
  ): Promise<void> {
    for (let next: string | undefined = ''; next !== undefined;) {
      const after: string = next
      next = await this.#commit(async (draft, current) => {
        const page = await draft.page(table, current, after, this.deps.limits.slice)
        for (const { key, value } of page.rows.filter((row) => isExpired(row.value))) {
          draft.delete(table, current, key)
          onDelete?.(draft, current, value)
        }
        return page.next
      })
    }
  }

  async #inSlices<Item>(
    items: Iterable<Item> | AsyncIterable<Item>,
    act: (draft: Draft, current: StreamRecord, item: Item) => void | Promise<void>,
  ): Promise<void> {
    const slice: Item[] = []
    const flush = async () => {
      await this.#commit(async (draft, current) => {
        for (const item of slice) await act(draft, current, item)
      })
      slice.length = 0
    }
    for await (const item of items) if (slice.push(item) >= this.deps.limits.slice) await flush()
    if (slice.length > 0) await flush()
  }

  /** Runs a slice, unless the trigger has been replaced, as it is when the entity stops. */
  #commit<Value>(
    act: (draft: Draft, current: StreamRecord) => Value | Promise<Value>,
  ): Promise<Value> {
    return this.slices.commit(async (draft) => {
      const current = await draft.stream(this.record.id)
      const trigger = current && (await draft.get('triggers', current, RETENTION_KEY))
      if (!current || trigger?.kind !== 'trim' || trigger.offset !== this.offset)
        throw new Overtaken()
      // A purge that is under way needs the entity and its children as they are.
      if (current.kind === 'entity' && current.stopped && current.sweep) throw new Overtaken()
      return act(draft, current)
    })
  }
}

function startOf(wake: StoredWake | undefined): number {
  return Math.min(wake?.start ?? Infinity, wake?.begunAt ?? Infinity)
}

/** The stream is gone if it was purged, or trimmed by another node, during a read. */
function ignoreIfOvertaken(work: Promise<void>): Promise<void> {
  return work.catch((error: unknown) => {
    if (!(error instanceof Overtaken) && !hasCode(error, 'STREAM_GONE')) throw error
  })
}
