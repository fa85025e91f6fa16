import { Hono, type MiddlewareHandler } from 'hono'
import { currentTrace, inTrace } from '../../../support/trace-context.js'
import type { RouteEnv } from '../../http/input.js'
import type { Services } from '../../http/services.js'

export function monitoringRoutes({ health, metrics }: Services): Hono<RouteEnv> {
  return new Hono<RouteEnv>()
    .get('/health', async (c) => {
      const status = await health.check()
      return c.json({ status }, status === 'ok' ? 200 : 503, { 'Cache-Control': 'no-store' })
    })

    .get('/metrics', async (c) => {
      const type = 'text/plain; version=0.0.4; charset=utf-8'
      return c.body(await metrics.text(), 200, { 'Content-Type': type })
    })
}

/** The wakes that a request causes join its caller's trace, unless the request has a span already. */
export const joinTrace: MiddlewareHandler<RouteEnv> = (c, next) => {
  const traceparent = c.req.header('traceparent')
  return traceparent && !currentTrace() ? inTrace(traceparent, next) : next()
}
