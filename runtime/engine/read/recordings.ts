/** The wakes that are under way, each with all that it takes to replay it elsewhere. */
import { hasCode } from '../../../protocol/errors.js'
import type { Limits } from '../../../protocol/limits.js'
import type { Claim, Recording } from '../../../protocol/work/claims.js'
import type { RecordingPage } from '../../../protocol/api/recordings.js'
import { sizeOf } from '../../../support/json.js'
import { hideSecrets, placeholderOf } from '../../../support/secrets.js'
import { standBack } from '../../../support/event-loop.js'
import type { Keyring } from '../../store/keyring.js'
import type { EntityRecord } from '../../store/records/streams.js'
import type { Reader, ListFilter } from '../../store/store.js'
import { buildClaim, listWaits, type RowSource } from './claims.js'
import { readSlim } from './log.js'
import type { Views } from './views.js'

export type RecordingQuery = Pick<ListFilter, 'workspace' | 'prefix' | 'type'> & { after?: number }

const PAGE_BYTES = 4 * 1024 * 1024
/** Fewer than a Postgres store has connections, so that the writer still gets one. */
const READ_AT_ONCE = 4
/** An entity that has moved on during each of this many reads has no wake that lasts. */
const ATTEMPTS = 20

/** What a read gives if the entity has moved on during it. */
const MOVED = 'moved'

export class Recordings {
  readonly #rows: RowSource

  constructor(
    private readonly store: Reader,
    private readonly views: Pick<Views, 'load'>,
    private readonly limits: Pick<Limits, 'pageSize'>,
    private readonly keyring: Keyring,
  ) {
    this.#rows = {
      get: (table, { id }, key) => store.row(table, id, key),
      list: (table, { id }) => store.rows(table, id),
      waits: ({ id }) => store.waits(id),
    }
  }

  /** Entities come in the order of their creation, which no activity changes. */
  async page({ after, ...query }: RecordingQuery): Promise<RecordingPage> {
    const { store, limits } = this
    const filter = { ...query, table: 'entities', active: true } as const
    const total = after === undefined ? await store.count(filter) : undefined
    const listed = await store.listed(filter, after ?? 0, limits.pageSize + 1)
    const entities = listed.slice(0, limits.pageSize).map(({ value }) => value as EntityRecord)

    const recordings: Recording[] = []
    let [room, done] = [PAGE_BYTES, 0]
    while (done < entities.length && room > 0) {
      const group = entities.slice(done, done + READ_AT_ONCE)
      for (const recording of await Promise.all(group.map((each) => this.#record(each)))) {
        if (room <= 0) break
        done++
        if (!recording) continue
        recordings.push(recording)
        room -= sizeOf(recording)
      }
      await standBack()
    }
    const cursor = done < listed.length ? String(listed[done - 1]?.place) : null
    return { recordings, cursor, total }
  }

  async #record(listed: EntityRecord): Promise<Recording | undefined> {
    let entity = listed
    for (let attempt = 0; attempt < ATTEMPTS && entity.pending > 0; attempt++) {
      const recording = await this.#read(entity).catch((error: unknown): typeof MOVED => {
        if (!hasCode(error, 'STREAM_GONE')) throw error
        return MOVED
      })
      const now = await this.store.stream(entity.id)
      if (now?.kind !== 'entity') return undefined
      if (recording !== MOVED && isAtSameWake(entity, now)) return recording
      entity = now
    }
    return undefined
  }

  /**
   * Takes no lock. A journal only grows until its wake ends, so the wake's row says how much of it
   * counts. What this gives is valid only if the entity is still at that wake afterwards.
   */
  async #read(entity: EntityRecord): Promise<Recording | undefined | typeof MOVED> {
    const { store } = this
    const readWake = () => store.row('mailbox', entity.id, String(entity.first))
    const wake = await readWake()
    if (!wake) return MOVED
    if (wake.checkpoints === 0) return undefined

    // A wait begins and is taken with a checkpoint, so there must be none between the two reads.
    const waits = wake.hasWaits ? await listWaits(this.#rows, entity) : []
    if (wake.hasWaits && (await readWake())?.checkpoints !== wake.checkpoints) return MOVED

    const claim = await buildClaim(this.#rows, entity, wake, waits, {
      now: entity.lastActiveAt,
      keyring: this.keyring,
    })
    const end = claim.journal.at(-1)?.offset
    if (end === undefined) return MOVED
    const { start = end } = wake
    const view = await this.views.load(entity.id, start, undefined, claim)
    const events = await readSlim({ bytes: view.queueRoom }, store, entity.id, start, end)
    return { claim: withoutSecrets(claim), snapshot: view.snapshot(), events }
  }
}

function isAtSameWake(a: EntityRecord, b: EntityRecord): boolean {
  return a.first === b.first && a.lastEnded === b.lastEnded && a.version === b.version
}

function withoutSecrets(claim: Claim): Claim {
  const { secrets, journal, waits } = claim
  const placeholders = Object.keys(secrets).map((name) => [name, placeholderOf(name)] as const)
  const hidden = hideSecrets({ journal, waits }, secrets, { short: true })
  return { ...claim, ...hidden, secrets: Object.fromEntries(placeholders) }
}
