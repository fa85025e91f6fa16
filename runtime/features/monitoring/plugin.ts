import { defineRoute } from '../../http/route.js'
import { definePlugin, type Plugin } from '../../plugins/plugin.js'
import type { Health } from './health.js'
import type { Metrics } from './metrics.js'

export function monitoring(health: Health, metrics: Metrics): Plugin {
  const routes = [
    defineRoute('GET /health', {
      id: 'getHealth',
      summary: 'Whether the server is ready.',
      scope: 'public',
      async handler({ c }) {
        const status = await health.check()
        return c.json({ status }, status === 'ok' ? 200 : 503, { 'Cache-Control': 'no-store' })
      },
    }),

    defineRoute('GET /metrics', {
      id: 'getMetrics',
      summary: 'Metrics for Prometheus.',
      reply: 'text/plain',
      async handler({ c }) {
        const type = 'text/plain; version=0.0.4; charset=utf-8'
        return c.body(await metrics.text(), 200, { 'Content-Type': type })
      },
    }),
  ]
  return definePlugin({ name: 'monitoring', routes })
}
