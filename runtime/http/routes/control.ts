/** Controlling entities from outside: cancel, pause, retry, rewind, fork, tags, subscriptions and dry runs. */
import { randomUUID } from 'node:crypto'
import { entity } from '../../../protocol/api/sources.js'
import { TITLE, toTitle } from '../../../protocol/api/tags.js'
import type { TypeRef } from '../../../protocol/work/claims.js'
import type { Commands } from '../../engine/operations/commands.js'
import type { Queries } from '../../engine/read/queries.js'
import { anyPrefix, checkReach, idWithinPrefix } from '../access/prefix.js'
import { defineEntityRoute } from '../entity-route.js'
import { entityAddress, numberQuery, param, type RouteContext } from '../input.js'
import { defineRoute, type Route } from '../route.js'
import { fields, flag, listOf, object, shape, text, textOrNull, whole } from '../schemas.js'
import { entityReply } from './entities.js'

const ofEntity = { scope: 'admin', reply: entityReply } as const

export function controlRoutes(
  commands: Commands,
  queries: Queries,
  types: { isRemote(ref: TypeRef): boolean },
): Route[] {
  async function entityAfter(c: RouteContext, command: Promise<void>): Promise<object> {
    await command
    return queries.describe(await queries.entity(entityAddress(c)), c.get('endUser'))
  }

  return [
    defineEntityRoute('POST /cancel', {
      id: 'cancel',
      summary: 'Ends the current wake, and those of descendants.',
      scope: ['send', 'chat'],
      query: { id: text },
      async handler({ c }) {
        const address = entityAddress(c)
        const urls = await commands.cancel(address, { id: c.req.query('id') })
        // An end user does not see descendants.
        return { cancelled: c.get('endUser') ? urls.filter((url) => url === address.path) : urls }
      },
    }),

    defineEntityRoute('POST /pause', {
      ...ofEntity,
      id: 'pause',
      summary: 'Holds an entity. Its messages queue.',
      handler: ({ c }) => entityAfter(c, commands.pause(entityAddress(c))),
    }),

    defineEntityRoute('POST /resume', {
      ...ofEntity,
      id: 'resume',
      summary: 'Lets a paused entity go on.',
      body: fields({ accept: flag }),
      handler: ({ c, body }) => entityAfter(c, commands.resume(entityAddress(c), body)),
    }),

    defineEntityRoute('POST /retry', {
      id: 'retry',
      summary: 'Queues a failed wake again.',
      scope: 'admin',
      body: fields({ id: text }),
      statuses: [202],
      handler: async ({ c, body }) => ({ id: await commands.retry(entityAddress(c), body) }),
    }),

    defineEntityRoute('POST /rewind', {
      ...ofEntity,
      id: 'rewind',
      summary: 'Takes the conversation back to before a message.',
      scope: ['send', 'chat'],
      body: { ...fields({ to: text }), required: ['to'] },
      handler: ({ c, body }) => entityAfter(c, commands.rewind(entityAddress(c), body)),
    }),

    defineEntityRoute('POST /fork', {
      ...ofEntity,
      id: 'fork',
      summary: 'Copies an entity.',
      scope: ['admin', 'chat'],
      body: fields({ id: text, message: text }),
      statuses: [201],
      async handler({
        c,
        body: { id = idWithinPrefix(c, param(c, 'type'), randomUUID()), message },
      }) {
        checkReach(c, `/${param(c, 'type')}/${id}`)
        const fork = await commands.fork(entityAddress(c), { id, message })
        return queries.describe(fork, c.get('endUser'))
      },
    }),

    defineEntityRoute('PUT /title', {
      ...ofEntity,
      id: 'setTitle',
      summary: 'Sets the title. An empty one removes it.',
      scope: ['send', 'chat'],
      body: { ...fields({ title: text }), required: ['title'] },
      handler({ c, body }) {
        const [address, value] = [entityAddress(c), toTitle(body.title)]
        const tag = { key: TITLE, value }
        return entityAfter(
          c,
          value ? commands.setTag(address, tag) : commands.removeTag(address, tag),
        )
      },
    }),

    defineEntityRoute('PUT /tags/:key', {
      ...ofEntity,
      id: 'setTag',
      summary: 'Sets a tag.',
      body: { ...fields({ value: text }), required: ['value'] },
      handler: ({ c, body }) =>
        entityAfter(c, commands.setTag(entityAddress(c), { key: param(c, 'key'), ...body })),
    }),

    defineEntityRoute('DELETE /tags/:key', {
      ...ofEntity,
      id: 'removeTag',
      summary: 'Removes a tag.',
      handler: ({ c }) =>
        entityAfter(c, commands.removeTag(entityAddress(c), { key: param(c, 'key') })),
    }),

    defineEntityRoute('POST /subscriptions', {
      id: 'subscribe',
      summary: 'Has it woken by another entity.',
      scope: 'admin',
      body: { ...fields({ source: text, condition: {} }), required: ['source', 'condition'] },
      handler({ c, body }) {
        checkReach(c, entity(body.source).url)
        return commands.subscribe(entityAddress(c), body)
      },
    }),

    defineRoute('GET /v1/recordings', {
      id: 'listRecordings',
      summary: 'The wakes that are under way, with their journals.',
      scope: 'admin',
      reach: anyPrefix,
      query: { type: text, cursor: text },
      reply: shape({ recordings: listOf(object), cursor: textOrNull }, { total: whole }),
      async handler({ c }) {
        const page = await queries.recordings({
          workspace: c.get('workspace'),
          prefix: c.get('prefix'),
          type: c.req.query('type') || undefined,
          after: numberQuery(c, 'cursor'),
        })
        const recordings = page.recordings.map((each) =>
          types.isRemote(each.claim) ? { ...each, inWorker: true } : each,
        )
        return { ...page, recordings }
      },
    }),
  ]
}
