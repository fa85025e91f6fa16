/** Folding a stream's old events into one insert for each row that must stay. It only reads. */
import type { Limits } from '../../../../protocol/limits.js'
import { rulesOf } from '../../../../protocol/log/collections.js'
import type { StreamEvent } from '../../../../protocol/log/events.js'
import { standBack } from '../../../../support/event-loop.js'
import { CONDENSED, type Chunk, type StreamRecord } from '../../../store/records/streams.js'
import { PAGE_BYTES, type Reader } from '../../../store/store.js'
import { readPages, streamGone } from '../../read/log.js'

/** The history that one commit drops is about this much for each unit of `limits.slice`. */
const BYTES_PER_UNIT = 10_000

/**
 * Gives condensed chunks, each of which replaces more of the stream, until one ends at `end`. A
 * step covers at least as much as its chunk holds, so that writing the state again stays linear.
 */
export async function* condense(
  store: Reader,
  { id, trimmedTo = 0 }: StreamRecord,
  end: number,
  queued: ReadonlySet<string>,
  limits: Limits,
): AsyncGenerator<Chunk> {
  const rows = new Map<string, string>()
  let [from, size] = [0, 0]
  let last: StreamEvent | undefined

  for (let reached = trimmedTo; reached < end; from = reached) {
    reached = await endOfStep(
      store,
      id,
      reached,
      end,
      Math.max(size, limits.slice * BYTES_PER_UNIT),
    )
    for await (const page of readPages(store, id, from, reached)) {
      for (last of page) fold(rows, last, queued)
    }
    // A chunk is never empty. Where no row is left, the last event is a delete.
    const lines = rows.size > 0 ? [...rows.values()].join('\n') : JSON.stringify(last)
    size = lines.length
    yield { from: CONDENSED, to: reached, lines }
  }
}

function fold(rows: Map<string, string>, event: StreamEvent, queued: ReadonlySet<string>): void {
  const { type, key, value, headers } = event
  const { retained } = rulesOf(type)
  if (retained === 'none' || (retained === 'queued' && !queued.has(key))) return
  const slot = JSON.stringify([type, retained === 'last' ? '' : key])
  if (!value || (retained === 'open' && value.status !== 'open')) rows.delete(slot)
  else rows.set(slot, JSON.stringify({ ...event, headers: { ...headers, operation: 'insert' } }))
}

/** The end of the chunk that lies about `bytes` after an offset. */
async function endOfStep(
  store: Reader,
  stream: number,
  from: number,
  end: number,
  bytes: number,
): Promise<number> {
  let offset = from
  for (let room = bytes; room > 0 && offset < end;) {
    const chunks = await store.chunks(stream, offset, Math.min(room, PAGE_BYTES), end)
    if (chunks.length === 0) throw streamGone()
    for (const { to, lines } of chunks) [offset, room] = [to, room - lines.length]
    await standBack()
  }
  return offset
}
