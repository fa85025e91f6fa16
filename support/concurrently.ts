import { deferred } from './deferred.js'

/**
 * Does some work for each item, and takes the next only while the work under way weighs less than
 * `limit`. An item weighs 1 unless `weigh` says otherwise. After a failure it takes no more items,
 * and throws once the work under way has ended.
 */
export async function concurrently<Item>(
  items: Iterable<Item> | AsyncIterable<Item>,
  { limit, weigh = () => 1 }: { limit: number; weigh?: (item: Item) => number },
  work: (item: Item) => Promise<void>,
): Promise<void> {
  const errors: unknown[] = []
  let [running, load, ended] = [0, 0, deferred()]

  async function start(item: Item, weight: number): Promise<void> {
    running++
    load += weight
    try {
      await work(item)
    } catch (error) {
      errors.push(error)
    }
    running--
    load -= weight
    ended.resolve()
    ended = deferred()
  }

  try {
    for await (const item of items) {
      void start(item, weigh(item))
      while (running > 0 && load >= limit) await ended.promise
      if (errors.length > 0) break
    }
  } finally {
    while (running > 0) await ended.promise
  }
  if (errors.length > 0) throw errors[0]
}
