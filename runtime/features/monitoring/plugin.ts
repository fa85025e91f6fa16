import { hasScope, type Access } from '../../../protocol/api/access.js'
import { queueReasons, type QueueRow } from '../../../protocol/api/queue.js'
import { defineRoute, type RouteCall } from '../../http/route.js'
import { listOf, named, shape, text, whole } from '../../http/schemas.js'
import { definePlugin, type Plugin } from '../../plugins/plugin.js'
import { probe, type Health } from './health.js'
import type { Metrics } from './metrics.js'
import { byReason, merged, type QueueSource } from './queue.js'

const queuedRow = named(
  'Queued',
  shape({ reason: { enum: queueReasons }, entities: whole }, { type: text, key: text }),
)

/** `isOpen` says that the server has no token, so that every caller is its operator. */
export function monitoring(
  health: Health,
  metrics: Metrics,
  { queued, isOpen }: { queued: QueueSource; isOpen: boolean },
): Plugin {
  /** `/health` lets anyone in, so it asks who is calling only if there is something to show. */
  async function visibleTo({ request, client }: RouteCall): Promise<QueueRow[]> {
    if (!isOpen && !request.headers.has('authorization')) return []
    const rows = await queued()
    const answer = rows.length > 0 ? await client.fetch('/v1/access') : undefined
    if (!answer?.ok) return []
    const access = (await answer.json()) as Access
    if (access.operator) return rows
    const mayRead = hasScope(access, 'read') && access.prefix === undefined
    return rows.filter(({ workspace }) => mayRead && workspace === access.workspace)
  }

  const routes = [
    defineRoute('GET /health', {
      id: 'getHealth',
      summary: 'Whether the server is ready.',
      scope: 'public',
      async handler(call) {
        const status = await health.check()
        const rows = status === 'ok' ? await probe(visibleTo(call)) : undefined
        const body = { status, queued: rows?.length ? byReason(rows) : undefined }
        return call.c.json(body, status === 'ok' ? 200 : 503, { 'Cache-Control': 'no-store' })
      },
    }),

    defineRoute('GET /v1/queue', {
      id: 'getQueue',
      summary: 'How many entities have work and wait to run, by type and reason.',
      scope: 'read',
      reply: shape({ queued: listOf(queuedRow) }),
      async handler({ access }) {
        const own = (await queued()).filter(({ workspace }) =>
          workspace === '' ? access?.operator : workspace === access?.workspace,
        )
        return { queued: merged(own).map(({ workspace, ...row }) => row) }
      },
    }),

    defineRoute('GET /metrics', {
      id: 'getMetrics',
      summary: 'Metrics for Prometheus.',
      reply: 'text/plain',
      async handler({ c }) {
        const type = 'text/plain; version=0.0.4; charset=utf-8'
        return c.body(await metrics.text(queued), 200, { 'Content-Type': type })
      },
    }),
  ]
  return definePlugin({ name: 'monitoring', routes })
}
