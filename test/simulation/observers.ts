/** Readers that follow a stream or a live list, and go to any node for each page. */
import { isDeepStrictEqual } from 'node:util'
import { never } from './callers.js'

/** Each gives a function that says how the reader differs from the store, if it does. */
export function observeStream({ world, database: { tables }, nodes }, path) {
  const stream = tables.ids.get(path)
  const events = []

  async function readPage({ queries }) {
    const page = await queries.read({ stream, offset: events.length }, never())
    const { offset } = page
    world.ensure(
      offset <= tables.recordAt(path).head,
      'G1',
      () => `${path} showed ${offset} early.`,
    )
    world.ensure(tables.isEndOfCommit(stream, offset), 'G8', () => `${path} showed half a commit.`)
    return page
  }

  async function follow() {
    for (;;) {
      events.push(...JSON.parse((await nodes.call(readPage)).json))
      if (world.chance(0.1)) await world.sleep(world.between(1, 500))
    }
  }

  void follow()
  return () =>
    isDeepStrictEqual(events, tables.events(stream))
      ? undefined
      : `An observer of ${path} has ${events.length} events that are not the ${tables.recordAt(path).head} stored.`
}

export function observeList({ world, database: { tables }, nodes }, conditions) {
  const filter = { table: 'entities', workspace: 'default', ...conditions }
  const statuses = new Map()

  async function follow() {
    await world.sleep(world.between(0, 2000))
    let { position } = await nodes.call(({ lists }) => lists.start())
    for (;;) {
      const page = await nodes.call(({ lists }) => lists.read(filter, position, never()))
      for (const { key, row } of page.changes) {
        world.note('list', `${key} is ${row?.status ?? 'gone'}`)
        if (row) statuses.set(key, row.status)
        else statuses.delete(key)
      }
      position = page.position
      await world.sleep(world.between(1, 200))
    }
  }

  void follow()
  return () => {
    const stored = new Map(tables.entities(filter).map(({ path, status }) => [path, status]))
    const text = (rows) => JSON.stringify([...rows].sort())
    if (isDeepStrictEqual(statuses, stored)) return undefined
    return `A list of ${JSON.stringify(conditions)} has ${text(statuses)}, and the store ${text(stored)}.`
  }
}
