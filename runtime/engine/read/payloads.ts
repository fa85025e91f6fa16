/** Reading back the payloads that a view has left in the log. */
import { asideOf } from '../../../protocol/log/asides.js'
import type { Row, StreamEvent, Tail } from '../../../protocol/log/events.js'
import { timelineTypes } from '../../../protocol/log/timeline.js'
import { Pace } from '../../../support/event-loop.js'
import type { Chunk } from '../../store/records/streams.js'
import type { Reader } from '../../store/store.js'
import { streamGone } from './log.js'

const INBOX = timelineTypes.inbox
const YIELD_BYTES = 128 * 1024

/** Gives each of these inbox rows with its payload, one at a time. */
export async function* readPayloads(
  store: Reader,
  stream: number,
  rows: readonly Row[],
  tail?: Tail,
): AsyncGenerator<[row: Row, payload: unknown]> {
  let chunk: Chunk | undefined
  const pace = new Pace(YIELD_BYTES)
  for (const row of rows) {
    const { offset = 0, size = 0 } = asideOf(INBOX, row) ?? {}
    if (tail && offset >= tail.from) {
      yield [row, tail.events[offset - tail.from]?.value?.payload]
      continue
    }
    await pace.standBackIfDue()
    pace.add(size)

    if (!chunk || offset < chunk.from || offset >= chunk.to)
      chunk = (await store.chunks(stream, offset, 1))[0]
    const event = JSON.parse(lineOf(chunk, String(row.key))) as StreamEvent
    yield [row, event.value?.payload]
  }
}

/** It goes by the key, since retention moves the lines that it keeps. */
function lineOf(chunk: Chunk | undefined, key: string): string {
  const lines = chunk?.lines ?? ''
  const head = `{"type":"${INBOX}","key":${JSON.stringify(key)},`
  const start = lines.startsWith(head) ? 0 : lines.indexOf(`\n${head}`) + 1 || -1
  if (start === -1) throw streamGone()
  const end = lines.indexOf('\n', start)
  return lines.slice(start, end === -1 ? undefined : end)
}
