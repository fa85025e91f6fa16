/**
 * A large snapshot crosses a connection in parts, each at the worker's request. In one message it would
 * stall the server, and be in its heap twice.
 */
import { sizeOf } from '../../support/json.js'

const PART_BYTES = 256 * 1024

/** A snapshot, or its changes. Each of its collections has one list, which is its rows. */
export interface Divisible {
  collections: unknown[][]
  /** If rows are missing: what to ask for the rest by. */
  rest?: number
}

/** Rows to add to the collection at each index. */
export interface RowsPart {
  rows: [index: number, rows: unknown[]][]
  isLast: boolean
}

const rowsOf = (collection: unknown[] = []) => collection.find(Array.isArray) as unknown[]

/** The rows that one wake is still to be sent. */
export class Remainders {
  readonly #open = new Map<number, Generator<RowsPart, RowsPart>>()
  #count = 0

  /** The reply itself if it is short, and else one with no rows. */
  begin<Reply extends Divisible>(reply: Reply): Reply {
    if (partsOf(reply).next().done) return reply
    this.#open.set(++this.#count, partsOf(reply))
    const collections = reply.collections.map((collection) =>
      collection.map((field) => (Array.isArray(field) ? [] : field)),
    )
    return { ...reply, collections, rest: this.#count }
  }

  next(rest: number): RowsPart {
    const { value = { rows: [], isLast: true } } = this.#open.get(rest)?.next() ?? {}
    if (value.isLast) this.#open.delete(rest)
    return value
  }
}

/** Fetches the rows that a reply lacks. */
export async function complete<Reply extends Divisible>(
  { rest, ...reply }: Reply,
  fetch: (rest: number) => Promise<RowsPart>,
): Promise<Reply> {
  for (let isLast = false; rest !== undefined && !isLast;) {
    const part = await fetch(rest)
    for (const [index, rows] of part.rows) {
      const all = rowsOf(reply.collections[index])
      for (const row of rows) all.push(row)
    }
    isLast = part.isLast
  }
  return reply as Reply
}

function* partsOf({ collections }: Divisible): Generator<RowsPart, RowsPart> {
  let rows: RowsPart['rows'] = []
  let room = PART_BYTES
  for (const [index, collection] of collections.entries()) {
    const all = rowsOf(collection)
    for (let from = 0, to = 0; from < all.length; from = to) {
      if (room <= 0) {
        yield { rows, isLast: false }
        ;[rows, room] = [[], PART_BYTES]
      }
      while (to < all.length && room > 0) room -= sizeOf(all[to++])
      rows.push([index, all.slice(from, to)])
    }
  }
  return { rows, isLast: true }
}
