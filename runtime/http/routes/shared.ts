import type { RowWrite, SharedWritten } from '../../../protocol/api/shared.js'
import { parseJson } from '../../../protocol/decode.js'
import type { Commands } from '../../engine/operations/commands.js'
import type { Queries } from '../../engine/read/queries.js'
import { param, type RouteContext } from '../input.js'
import type { LongPolls } from '../long-polls.js'
import { partsReply } from '../replies.js'
import { defineRoute, type Route } from '../route.js'
import { fields, flag, listOf, object, shape, text } from '../schemas.js'
import { serveStream, streamRead } from '../streams.js'

/** An id that no path can hold, such as "..", comes as a JSON string in `?id=`. */
function sharedId(c: RouteContext): string {
  const quoted = c.req.query('id')
  return quoted === undefined ? param(c, 'id') : String(parseJson(quoted, '"id"'))
}

const ofShared = {
  scope: 'read',
  reach: ({ c }: { c: RouteContext }) => [sharedId(c)],
  query: { id: { ...text, description: 'An id that no path can hold, as a JSON string.' } },
} as const

const write = {
  ...fields({
    collection: text,
    operation: { enum: ['insert', 'upsert', 'delete'] },
    key: { type: ['string', 'number'] },
    value: object,
    type: text,
  }),
  required: ['collection', 'operation'],
  additionalProperties: false,
} as const

const rowsBody = {
  ...fields({
    writes: listOf(write),
    schemas: { ...object, additionalProperties: object },
    idempotencyKey: text,
    owner: text,
  }),
  required: ['writes'],
} as const

export function sharedRoutes(commands: Commands, queries: Queries, longPolls: LongPolls): Route[] {
  const find = (c: RouteContext) => queries.shared(c.get('workspace'), sharedId(c))

  return [
    defineRoute('PUT /v1/shared/:id', {
      ...ofShared,
      id: 'createShared',
      summary: 'Creates shared state if it is missing.',
      scope: 'send',
      query: {
        ...ofShared.query,
        retain: { ...text, description: 'How long its history is kept.' },
      },
      async handler({ c }) {
        const [id, retain] = [sharedId(c), c.req.query('retain')]
        await commands.createShared({ workspace: c.get('workspace') }, { id, retain })
        return { id }
      },
    }),

    defineRoute('POST /v1/shared/:id/rows', {
      ...ofShared,
      id: 'writeShared',
      summary: 'Inserts, upserts and deletes rows, in one commit.',
      // Handlers trust these rows, and only the caller says what schema they must fit.
      scope: 'admin',
      body: rowsBody,
      headers: ['Idempotency-Key'],
      reply: shape({ id: text, applied: flag }),
      async handler({ c, body }): Promise<SharedWritten> {
        const id = sharedId(c)
        const { idempotencyKey = c.req.header('idempotency-key'), owner } = body
        const input = {
          id,
          writes: body.writes as RowWrite[],
          schemas: body.schemas as Record<string, object>,
          idempotencyKey,
          owner,
        }
        const target = { workspace: c.get('workspace'), caller: c.get('caller') }
        return { id, applied: await commands.writeShared(target, input) }
      },
    }),

    defineRoute('GET /v1/shared/:id/state', {
      ...ofShared,
      id: 'getSharedState',
      summary: 'Its collections.',
      handler: async ({ c }) => partsReply(c, await queries.stateText(await find(c))),
    }),

    defineRoute('GET /v1/shared/:id/recent', {
      ...ofShared,
      id: 'getSharedRecent',
      summary: 'Its rows, and where to read on from.',
      handler: async ({ c }) => partsReply(c, await queries.recentText(await find(c), 0)),
    }),

    defineRoute('GET /v1/shared/:id/stream', {
      ...streamRead,
      ...ofShared,
      id: 'readSharedEvents',
      summary: 'Its events, as a Durable Stream.',
      query: { ...streamRead.query, ...ofShared.query },
      handler: async ({ c }) => serveStream(c, await find(c), queries, longPolls),
    }),
  ]
}
