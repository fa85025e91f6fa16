/** Long reads for work that goes on outside the writer. Each yields to the event loop as it goes. */
import { timelineTypes } from '../../../protocol/log/timeline.js'
import { sizeOf } from '../../../support/json.js'
import { standBack } from '../../../support/event-loop.js'
import type { Keyed, TableName, Tables } from '../../store/records/tables.js'
import type { Reader, RowPage } from '../../store/store.js'
import { readPages } from './log.js'

/** The ids of the messages that had arrived at an offset and had no outcome yet, and their size. */
export async function queuedAt(
  store: Reader,
  stream: number,
  offset: number,
): Promise<{ keys: Set<string>; bytes: number }> {
  const sizes = new Map<string, number>()
  for await (const page of readPages(store, stream, 0, offset)) {
    for (const { type, key, value } of page) {
      if (type === timelineTypes.inbox && value) sizes.set(key, sizeOf(value))
      if (type === timelineTypes.outcomes) sizes.delete(key)
    }
  }
  return { keys: new Set(sizes.keys()), bytes: [...sizes.values()].reduce((a, b) => a + b, 0) }
}

export async function* rowsOf<Name extends TableName>(
  store: Reader,
  table: Name,
  stream: number,
  pageSize: number,
): AsyncGenerator<Keyed<Tables[Name]>> {
  for (let after = ''; ;) {
    const { rows, next }: RowPage<Tables[Name]> = await store.page(table, stream, after, pageSize)
    yield* rows
    if (next === undefined) return
    after = next
    await standBack()
  }
}
