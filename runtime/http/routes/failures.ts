import { hasScope } from '../../../protocol/api/access.js'
import type { Commands } from '../../engine/operations/commands.js'
import type { Queries } from '../../engine/read/queries.js'
import { anyPrefix } from '../access/prefix.js'
import { defineEntityRoute } from '../entity-route.js'
import { entityAddress, numberQuery, param } from '../input.js'
import { defineRoute, type Route } from '../route.js'
import { count, failure, flag, listOf, named, shape, text, textOrNull, whole } from '../schemas.js'

const cause = shape({ type: { enum: ['message_received', 'wake', 'entity_created'] } }, { text })

const failedWake = named(
  'FailedWake',
  shape(
    {
      entityUrl: text,
      id: text,
      error: failure,
      cause,
      retries: whole,
      retryable: flag,
      answeredSince: flag,
    },
    { step: text, stack: text, failedAt: text },
  ),
)

export const failureRoutes = (commands: Commands, queries: Queries): Route[] => [
  defineRoute('GET /v1/failures', {
    id: 'listFailures',
    summary: 'Failed wakes that have been neither retried nor dismissed, newest first.',
    scope: 'read',
    reach: anyPrefix,
    query: { type: text, limit: count, cursor: text },
    reply: named('FailurePage', shape({ failures: listOf(failedWake), cursor: textOrNull })),
    async handler({ c }) {
      const page = await queries.failures({
        workspace: c.get('workspace'),
        prefix: c.get('prefix'),
        type: c.req.query('type') || undefined,
        cursor: c.req.query('cursor') || undefined,
        limit: numberQuery(c, 'limit', 1),
      })
      // A stack names the server's files, and has the messages of errors that the code has wrapped.
      if (hasScope(c.get('access'), 'admin')) return page
      return { ...page, failures: page.failures.map(({ stack, ...rest }) => rest) }
    },
  }),

  defineEntityRoute('DELETE /failures/:message', {
    id: 'dismiss',
    summary: 'Takes a failed wake off the list of failures.',
    scope: 'admin',
    handler: ({ c }) =>
      commands.dismiss(entityAddress(c), { id: param(c, 'message') }).then(() => ({})),
  }),
]
