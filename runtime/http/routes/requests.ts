import { answerBody, requestStatuses } from '../../../protocol/api/requests.js'
import { parseEntityUrl } from '../../../protocol/api/urls.js'
import type { Commands } from '../../engine/operations/commands.js'
import type { Queries } from '../../engine/read/queries.js'
import { anyPrefix } from '../access/prefix.js'
import { choiceQuery, numberQuery, param } from '../input.js'
import { defineRoute, type Route } from '../route.js'
import { listOf, named, object, shape, text, textOrNull } from '../schemas.js'

const filters = [...requestStatuses, 'all'] as const
const status = { enum: requestStatuses }

const reply = named(
  'Request',
  shape(
    { id: text, entityUrl: text, kind: text, payload: {}, status, createdAt: text },
    { owner: text, answer: object, answeredBy: text, expiresAt: text },
  ),
)

export const requestRoutes = (commands: Commands, queries: Queries): Route[] => [
  defineRoute('GET /v1/requests', {
    id: 'listRequests',
    summary: 'Requests, by default the open ones.',
    scope: ['read', 'approve', 'chat'],
    reach: anyPrefix,
    query: { status: { enum: filters }, entity: text, cursor: text },
    reply: named('RequestPage', shape({ requests: listOf(reply), cursor: textOrNull })),
    handler({ c }) {
      const entity = c.req.query('entity')
      const status = choiceQuery(c, 'status', filters) ?? 'open'
      return queries.requests(
        {
          workspace: c.get('workspace'),
          prefix: c.get('prefix'),
          status: status === 'all' ? undefined : status,
          entity: entity ? parseEntityUrl(entity).url : undefined,
          after: numberQuery(c, 'cursor'),
        },
        c.get('endUser'),
      )
    },
  }),

  defineRoute('GET /v1/requests/:id', {
    id: 'getRequest',
    summary: 'One request.',
    scope: ['read', 'approve', 'chat'],
    reach: anyPrefix,
    reply,
    handler: ({ c }) =>
      queries.request(c.get('workspace'), param(c, 'id'), c.get('prefix'), c.get('endUser')),
  }),

  defineRoute('POST /v1/requests/:id', {
    id: 'answer',
    summary: 'Answers a request.',
    scope: ['approve', 'chat'],
    reach: anyPrefix,
    body: answerBody,
    reply,
    async handler({ c, body }) {
      const [workspace, id] = [c.get('workspace'), param(c, 'id')]
      if (c.get('prefix')) await queries.request(workspace, id, c.get('prefix'))
      await commands.answer({ workspace, caller: c.get('caller') }, { id, answer: body })
      return queries.request(workspace, id, undefined, c.get('endUser'))
    },
  }),
]
