/**
 * Commits whose updaters are in a worker. The writer never waits for one: it only compares the rows
 * that the worker started from with the current ones, and if they differ the worker is asked again.
 */
import { deferred } from '../../../support/deferred.js'
import { WakelogError } from '../../../protocol/errors.js'
import type { Row } from '../../../protocol/log/events.js'
import { sameJson } from '../../../support/json.js'
import type { EngineSession } from '../../../protocol/work/claims.js'
import type { Effect, SharedWrite, Turn } from '../../../protocol/work/commits.js'

export interface Updater {
  session: Pick<EngineSession, 'claim' | 'bookTurn'>
  redo(rows: Row[]): Promise<{ base: Row; value: Row }[]>
}

/** A commit that has lost this often at the head of its queue books a turn. */
const LOSSES_BEFORE_TURN = 2
const SHORTEST_TURN_MS = 250

export class SharedCommits {
  /** For each contested row, the last of this node's commits to queue for it. */
  readonly #queues = new Map<string, Promise<void>>()

  constructor(private readonly leaseMs: number) {}

  async commit<Value>(
    effects: Effect[],
    updater: Updater,
    send: (effects: Effect[]) => Promise<Value>,
  ): Promise<Value> {
    const updates = effects.filter(isUpdate)
    if (updates.length === 0) return send(effects)

    const { workspace, uid: holder } = updater.session.claim
    const rows = updates.map(({ id, type, key }) => JSON.stringify([workspace, id, type, key]))
    const contested = rows.find((row) => this.#queues.has(row))
    let leave = contested === undefined ? undefined : await this.#queue(contested)
    let turn: Turn | undefined
    let turnMs = SHORTEST_TURN_MS

    try {
      for (let losses = 0; ; losses++) {
        const outcome = await attempt(effects, holder, send)
        if ('value' in outcome) return outcome.value
        if (!leave) {
          // The rows will have changed again by the time this is at the head.
          leave = await this.#queue(rows[outcome.firstStale] ?? '')
          continue
        }

        if (losses >= LOSSES_BEFORE_TURN && (!turn || Date.now() >= turn.until)) {
          const ids = effects.flatMap((each) => (each.kind === 'shared' ? each.id : []))
          turn = await updater.session.bookTurn([...new Set(ids)].sort(), holder, turnMs)
          // A turn that was too short for this worker is followed by a longer one.
          turnMs = Math.min(2 * turnMs, this.leaseMs)
        }
        const redone = await updater.redo(outcome.current)
        for (const [index, update] of updates.entries()) {
          update.base = redone[index]?.base
          update.value = redone[index]?.value
        }
      }
    } finally {
      leave?.()
    }
  }

  /** The queue only saves wasted attempts, so a stalled worker at its head is soon passed by. */
  async #queue(row: string): Promise<() => void> {
    const before = this.#queues.get(row)
    const { promise, resolve } = deferred()
    this.#queues.set(row, promise)
    await before

    const patience = setTimeout(resolve, SHORTEST_TURN_MS)
    return () => {
      clearTimeout(patience)
      resolve()
      if (this.#queues.get(row) === promise) this.#queues.delete(row)
    }
  }
}

function isUpdate(effect: Effect): effect is SharedWrite {
  return effect.kind === 'shared' && effect.base !== undefined
}

/** A refused attempt is also the read: it gives the current row for each update. */
async function attempt<Value>(
  effects: Effect[],
  holder: string,
  send: (effects: Effect[]) => Promise<Value>,
): Promise<{ value: Value } | { current: Row[]; firstStale: number }> {
  const updates = effects.filter(isUpdate)
  const current: Row[] = []
  const firstStale = () => updates.findIndex(({ base }, index) => !sameJson(base, current[index]))
  const stale = new WakelogError('FENCED', 'The rows have changed since they were read.')
  let places = 0

  const guarded = effects.map((effect): Effect => {
    if (effect.kind !== 'shared') return effect
    if (effect.base === undefined) return { ...effect, holder, redo: undefined }
    const place = places++
    const redo = (row: Row) => {
      current[place] = row
      if (place === updates.length - 1 && firstStale() >= 0) throw stale
      return effect.value as Row
    }
    return { ...effect, holder, redo }
  })

  try {
    return { value: await send(guarded) }
  } catch (error) {
    if (error !== stale) throw error
    return { current, firstStale: firstStale() }
  }
}
