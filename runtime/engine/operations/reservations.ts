/**
 * Turns at shared state. A remote commit says which rows its updates were made from, and is refused
 * if they have changed. One that keeps losing books a short turn, in which nobody else writes.
 * Turns are times in the stream's record, so every node keeps them and none has to be given back.
 */
import { sleep, type Clock } from '../../../support/clock.js'
import { hasCode, WakelogError } from '../../../protocol/errors.js'
import type { Turn } from '../../../protocol/work/commits.js'
import type { SharedRecord } from '../../store/records.js'
import type { Draft } from '../write/draft.js'

/** Those who wait out a turn look this often, so they get through in the gap before the next. */
const LOOK_MS = 20
const GAP_MS = 100

/** Books one stretch of time on all of the streams, after the turns that they have already. */
export function bookTurn(
  draft: Draft,
  records: SharedRecord[],
  holder: string,
  milliseconds: number,
): Turn {
  const others = ({ turns = [] }: SharedRecord) =>
    turns.filter((turn) => turn.holder !== holder && turn.until + GAP_MS > draft.now)
  const from = Math.max(draft.now, ...records.flatMap(others).map(({ until }) => until + GAP_MS))
  const turn = { holder, from, until: from + milliseconds }

  for (const record of records) {
    record.turns = [...others(record), turn]
    draft.save(record)
  }
  return turn
}

/** Throws if it is another's turn. A write ends the writer's own. */
export function takeTurn(draft: Draft, record: SharedRecord, holder: string | undefined): void {
  if (!record.turns) return
  const left = record.turns.filter((turn) => turn.holder !== holder && turn.until > draft.now)
  if (left.some(({ from }) => from <= draft.now)) {
    throw new WakelogError('SHARED_STATE_BUSY', `${record.path} is being updated. Try again.`)
  }
  record.turns = left.length > 0 ? left : undefined
  draft.save(record)
}

/** Makes a commit, again and again while it meets another's turn. */
export async function betweenTurns<Value>(
  clock: Clock,
  commit: () => Promise<Value>,
): Promise<Value> {
  for (;;) {
    try {
      return await commit()
    } catch (error) {
      if (!hasCode(error, 'SHARED_STATE_BUSY')) throw error
      await sleep(clock, LOOK_MS)
    }
  }
}
