/** `/v1/shape`: live lists in Electric's protocol. The handle and the offset hold all the state. */
import { createHash } from 'node:crypto'
import { sleep, systemClock } from '../../../support/clock.js'
import type { Scope } from '../../../protocol/api/access.js'
import { quote, WakelogError } from '../../../protocol/errors.js'
import { HEARTBEAT_MS } from '../../../protocol/api/live.js'
import { toCell } from '../../../protocol/api/shapes.js'
import type { ListChange, ListPosition, Lists } from '../../engine/read/lists.js'
import { anyPrefix } from '../access/prefix.js'
import type { RouteContext } from '../input.js'
import type { LongPolls } from '../long-polls.js'
import { jsonReply } from '../replies.js'
import { defineRoute, type Route } from '../route.js'
import { text } from '../schemas.js'
import { parseShape, tableNameOf, type Shape } from '../shape-query.js'
import { nextCursor } from '../streams.js'
import { listTypes, type TypeDirectory } from './types.js'

interface Asked {
  shape: Shape
  handle?: string
  /** Absent for a reader that starts afresh. */
  position?: ListPosition
  /** For a live request, what ends the wait. */
  signal?: AbortSignal
}

/** With no page, the reader must start afresh under the handle. */
interface Answer {
  handle: string
  page?: { changes: (Omit<ListChange, 'row'> & { row?: object })[]; position: ListPosition }
}

/** A busy server changes with every commit, and a list need not be read that often. */
const LIVE_PAUSE_MS = 40
const TYPES_POLL_MS = 500

export function shapeRoute(lists: Lists, directory: TypeDirectory, longPolls: LongPolls): Route {
  async function readList(c: RouteContext, asked: Asked): Promise<Answer> {
    const { shape, position, signal } = asked
    const table = shape.table === 'entities' ? 'entities' : 'requests'
    const { workspace, prefix } = c.get('access')
    const endUser = c.get('endUser')
    const filter = { ...shape.filter, table, workspace, prefix } as const

    const start = await lists.start()
    const name = hashOf([start.identity, endUser?.narrow(filter) ?? filter, shape.columns])
    const fresh = `${name}-${start.position.since}`
    const handle = asked.handle?.startsWith(`${name}-`) ? asked.handle : undefined
    if (position && !handle) return { handle: fresh }

    if (signal) await sleep(systemClock, LIVE_PAUSE_MS, signal)
    const page = await lists.read(filter, position ?? start.position, signal, endUser)
    if (page) return { handle: handle ?? fresh, page }
    return { handle: `${name}-${(await lists.start()).position.since}` }
  }

  /** Types are few and change seldom, so any change is a new shape. */
  async function readTypes(c: RouteContext, { handle, position, signal }: Asked): Promise<Answer> {
    for (;;) {
      const types = await listTypes(c, directory)
      const current = hashOf([c.get('workspace'), types])
      if (position && handle !== current) return { handle: current }
      if (!position || !signal || signal.aborted) {
        const added = position ? [] : types
        const changes = added.map((row) => ({ operation: 'insert', key: row.name, row }) as const)
        return { handle: current, page: { changes, position: { since: 0 } } }
      }
      await sleep(systemClock, TYPES_POLL_MS, signal)
    }
  }

  async function serve(c: RouteContext): Promise<Response> {
    longPolls.checkOpen()
    const query = new URL(c.req.url).searchParams
    const shape = parseShape(query)
    const position = parsePosition(query.get('offset') ?? '-1')
    const asked = { shape, position, handle: query.get('handle') ?? undefined }
    const read = shape.table === 'entity_types' ? readTypes : readList

    const isLive = query.get('live') === 'true'
    const waitMs = Math.min(HEARTBEAT_MS, c.get('expiresInMs')())
    const answer = await (isLive && position && query.get('wait') !== '0'
      ? longPolls.during(waitMs, c.req.raw.signal, (signal) => read(c, { ...asked, signal }))
      : read(c, asked))
    await c.get('confirm')()
    if (isLive) c.header('electric-cursor', nextCursor(c, Date.now()))
    return respond(c, shape, answer)
  }

  const table = { enum: ['entities', 'requests', 'entity_types'] }
  const route = defineRoute('GET /v1/shape', {
    id: 'readShape',
    summary: "A live list, in Electric's protocol.",
    scope: ['read', 'approve', 'chat'],
    reach: anyPrefix,
    query: { table, offset: text, handle: text, live: text, where: text, columns: text },
    reply: 'application/json',
    handler: ({ c }) => serve(c),
  })
  return { ...route, scopesFor }
}

/** Whoever answers requests may watch them, and nothing else. The table is read as it is served. */
function scopesFor(c: RouteContext): Scope[] {
  const table = tableNameOf(new URL(c.req.url).searchParams)
  return table === 'requests' ? ['read', 'approve', 'chat'] : ['read', 'chat']
}

function respond(c: RouteContext, { table, columns }: Shape, { handle, page }: Answer): Response {
  c.header('Cache-Control', 'no-store')
  c.header('electric-handle', handle)
  if (!page) return c.json([{ headers: { control: 'must-refetch' } }], 409)

  const schema = columns.map(({ name, type }, index) => [
    name,
    index === 0 ? { type, not_null: true, pk_index: 0 } : { type },
  ])
  c.header('electric-schema', JSON.stringify(Object.fromEntries(schema)))
  c.header('electric-offset', formatPosition(page.position))

  const messages: object[] = page.changes.map(({ operation, key, row }) => {
    const cells = row
      ? columns.map(({ name, field, type }) => [name, toCell(Reflect.get(row, field), type)])
      : [[columns[0]?.name, key]]
    return {
      key: `"public"."${table}"/"${key.replaceAll('/', '//')}"`,
      value: Object.fromEntries(cells) as object,
      headers: { operation, relation: ['public', table] },
    }
  })
  if (!page.position.after) {
    c.header('electric-up-to-date', '')
    messages.push({ headers: { control: 'up-to-date' } })
  }
  return jsonReply(c, messages)
}

/** Electric's offsets are two numbers. Between pages, the second has the third as its fraction. */
export function formatPosition({ since, after }: ListPosition): string {
  return `${since}_${after ? `${after.revision}.${after.place}` : 0}`
}

export function parsePosition(text: string): ListPosition | undefined {
  if (text === '-1') return undefined
  const [, since, revision, place] = /^(\d{1,15})_(?:0|(\d{1,15})\.(-?\d{1,15}))$/.exec(text) ?? []
  if (since === undefined) {
    const message = `${quote(text)} is not an offset of a shape. Use -1, or the one from "electric-offset".`
    throw new WakelogError('INVALID_OFFSET', message)
  }
  const after = place ? { revision: Number(revision), place: Number(place) } : undefined
  return { since: Number(since), after }
}

function hashOf(value: unknown): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('hex').slice(0, 16)
}
