/** Spawning, listing, reading and killing entities. */
import { entityStatuses } from '../../../protocol/api/entities.js'
import { RECENT_WAKES } from '../../../protocol/api/live.js'
import { parseTags } from '../../../protocol/api/tags.js'
import { hasScope } from '../../../protocol/api/access.js'
import { WakelogError } from '../../../protocol/errors.js'
import { parseEntityUrl } from '../../../protocol/api/urls.js'
import { timelineTypes } from '../../../protocol/log/timeline.js'
import type { Commands } from '../../engine/operations/commands.js'
import type { Queries } from '../../engine/read/queries.js'
import { anyPrefix, checkReach, checkSender } from '../access/prefix.js'
import { defineEntityRoute } from '../entity-route.js'
import { choiceQuery, entityAddress, numberQuery } from '../input.js'
import type { LongPolls } from '../long-polls.js'
import { partsReply } from '../replies.js'
import { defineRoute, type Route } from '../route.js'
import {
  count,
  failure,
  fields,
  flag,
  listOf,
  named,
  object,
  shape,
  text,
  textOrNull,
  texts,
  whole,
} from '../schemas.js'
import { serveStream, streamRead } from '../streams.js'
import { listTypes, type TypeDirectory } from './types.js'

const status = { enum: entityStatuses }
const orders = ['activity', 'creation'] as const
const entityCount = shape({
  type: text,
  entities: whole,
  running: whole,
  waiting: whole,
  paused: whole,
})
const tag = { ...listOf(text), description: 'Each is key=value.' }
const awaitedLimit = shape({ key: text, shared: flag, since: text })

export const entityReply = named(
  'Entity',
  shape(
    {
      url: text,
      type: text,
      status,
      args: object,
      tags: texts,
      parent: textOrNull,
      queued: whole,
      createdAt: text,
      lastActiveAt: text,
    },
    {
      hasChildren: flag,
      trimmedTo: whole,
      owner: text,
      lastFailed: text,
      pausedBy: failure,
      limitedBy: listOf(awaitedLimit),
      created: flag,
    },
  ),
)

const spawnBody = fields({
  args: object,
  tags: texts,
  initialMessage: {},
  initialMessageType: text,
  from: text,
  secrets: texts,
  parent: text,
  owner: { ...fields({ subject: text, claims: object }), required: ['subject'] },
  wake: {},
  priority: whole,
})

export const entityRoutes = (
  commands: Commands,
  queries: Queries,
  types: TypeDirectory,
  longPolls: LongPolls,
): Route[] => [
  defineRoute('GET /v1/entities', {
    id: 'listEntities',
    summary: 'Entities, most recently active first.',
    scope: ['read', 'chat'],
    reach: anyPrefix,
    query: {
      type: text,
      status,
      parent: text,
      owner: text,
      tag,
      roots: flag,
      search: text,
      order: { enum: orders },
      limit: count,
      cursor: text,
    },
    reply: named('EntityPage', shape({ entities: listOf(entityReply), cursor: textOrNull })),
    async handler({ c }) {
      const { type, parent, owner, cursor } = c.req.query()
      const search = c.req.query('search')?.trim()
      return queries.list(
        c.get('workspace'),
        {
          prefix: c.get('prefix'),
          type: type || undefined,
          status: choiceQuery(c, 'status', entityStatuses),
          parent: parent ? parseEntityUrl(parent).url : undefined,
          owner: owner || undefined,
          tags: parseTags(c.req.queries('tag')?.filter(Boolean) ?? []),
          roots: choiceQuery(c, 'roots', ['true', 'false']) === 'true',
          search,
          types: search ? (await listTypes(c, types)).map(({ name }) => name) : undefined,
          order: choiceQuery(c, 'order', orders),
          cursor: cursor || undefined,
          limit: numberQuery(c, 'limit', 1),
        },
        c.get('endUser'),
      )
    },
  }),

  defineRoute('GET /v1/counts', {
    id: 'countEntities',
    summary: 'How many entities each type has, and how many are running, waiting or paused.',
    scope: 'read',
    reach: anyPrefix,
    reply: shape({ counts: listOf(entityCount) }),
    handler: async ({ c }) => ({
      counts: await queries.counts({ workspace: c.get('workspace'), prefix: c.get('prefix') }),
    }),
  }),

  defineEntityRoute('PUT', {
    id: 'spawn',
    summary: 'Creates an entity.',
    scope: ['send', 'chat'],
    body: spawnBody,
    reply: entityReply,
    statuses: [200, 201],
    async handler({ c, body }) {
      checkReach(c, body.parent)
      checkSender(c, body.from)
      if (body.owner && !hasScope(c.get('access'), 'admin'))
        throw new WakelogError('FORBIDDEN', 'Naming the "owner" needs the scope admin.')
      const { entity, created } = await commands.spawn(entityAddress(c), body)
      const info = await queries.describe(entity, c.get('endUser'))
      return c.json<object>({ ...info, created }, created ? 201 : 200)
    },
  }),

  defineEntityRoute('GET', {
    id: 'getEntity',
    summary: 'One entity.',
    scope: ['read', 'chat'],
    reply: entityReply,
    handler: async ({ c }) =>
      queries.describe(await queries.entity(entityAddress(c)), c.get('endUser')),
  }),

  defineEntityRoute('DELETE', {
    id: 'kill',
    summary: 'Stops an entity and its descendants.',
    scope: ['admin', 'chat'],
    query: { purge: flag },
    async handler({ c }) {
      const address = entityAddress(c)
      const purge = choiceQuery(c, 'purge', ['true', 'false']) === 'true'
      const status = await commands.kill(address, { purge })
      return { url: address.path, status, purged: purge && status === 'stopped' }
    },
  }),

  defineEntityRoute('GET /state', {
    id: 'getState',
    summary: "An entity's collections.",
    scope: ['read', 'chat'],
    query: { collections: text },
    async handler({ c }) {
      const entity = await queries.entity(entityAddress(c))
      const only = c.req.query('collections')?.split(',')
      const view = c.get('endUser')?.viewOf(entity.type)
      const declared = (await types.describe(entity).catch(() => undefined))?.state ?? {}

      const always = only ??
        view?.collections ?? [...Object.keys(declared), ...Object.keys(timelineTypes)]
      return partsReply(c, await queries.stateText(entity, { only, always }, view))
    },
  }),

  defineEntityRoute('GET /recent', {
    id: 'getRecent',
    summary: 'Its state and its last wakes.',
    scope: ['read', 'chat'],
    query: { wakes: count, before: text },
    async handler({ c }) {
      const entity = await queries.entity(entityAddress(c))
      const wakes = numberQuery(c, 'wakes', 1) ?? RECENT_WAKES
      const view = c.get('endUser')?.viewOf(entity.type)
      return partsReply(c, await queries.recentText(entity, wakes, c.req.query('before'), view))
    },
  }),

  defineEntityRoute('GET /stream', {
    ...streamRead,
    scope: ['read', 'chat'],
    id: 'readEvents',
    summary: 'Its events, as a Durable Stream.',
    handler: async ({ c }) =>
      serveStream(c, await queries.entity(entityAddress(c)), queries, longPolls),
  }),
]
