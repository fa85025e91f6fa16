import { Hono } from 'hono'
import type { ContentfulStatusCode } from 'hono/utils/http-status'
import { quote, WakelogError } from '../../protocol/errors.js'
import type { Logger } from '../../support/logger.js'
import type { AccessSettings } from './access/callers.js'
import { guard } from './guard.js'
import type { RouteContext, RouteEnv } from './input.js'
import { backupRoutes } from '../features/backup/routes.js'
import { consoleRoutes } from './routes/console.js'
import { controlRoutes } from './routes/control.js'
import { entityRoutes } from './routes/entities.js'
import { fileRoutes } from '../features/files/routes.js'
import { liveRoutes } from './routes/live.js'
import { generalStreamRoutes } from '../features/streams/routes.js'
import { mcpRoutes } from '../features/mcp/routes.js'
import { messageRoutes } from './routes/messages.js'
import { joinTrace, monitoringRoutes } from '../features/monitoring/routes.js'
import { openApiRoutes } from './routes/openapi.js'
import { requestRoutes } from './routes/requests.js'
import { runRoutes } from '../features/runs/routes.js'
import { scheduleRoutes } from './routes/schedules.js'
import { shapeRoutes } from './routes/shapes.js'
import { sharedRoutes } from './routes/shared.js'
import { tokenRoutes } from './routes/tokens.js'
import { typeRoutes } from './routes/types.js'
import { webhookRoutes } from '../features/webhooks/routes.js'
import { workerRoutes } from '../workers/server/routes.js'
import type { Services } from './services.js'

export function createApp(
  services: Services,
  { logger, ...access }: AccessSettings & { logger: Logger },
): Hono<RouteEnv> {
  const app = new Hono<RouteEnv>()
  app.route('/', consoleRoutes())
  app.use(guard(access, services))
  app.use(joinTrace)
  app.route('/', monitoringRoutes(services))
  app.route('/', openApiRoutes(app))
  for (const routes of [
    messageRoutes,
    entityRoutes,
    controlRoutes,
    scheduleRoutes,
    requestRoutes,
    runRoutes,
    shapeRoutes,
    sharedRoutes,
    typeRoutes,
    generalStreamRoutes,
    tokenRoutes,
    webhookRoutes,
    workerRoutes,
    fileRoutes,
    backupRoutes,
  ])
    app.route('/v1', routes(services))
  app.route('/v1', liveRoutes(services, app.fetch))
  app.route('/', mcpRoutes(services, app.fetch))

  app.notFound((c) => refuse(c, noRoute(app, c)))
  app.onError((error, c) => {
    if (error instanceof WakelogError) return refuse(c, error)
    if (!c.req.raw.signal.aborted) logger.error({ err: error }, 'A request failed.')
    return refuse(c, new WakelogError('INTERNAL', "The request failed. The server's log says why."))
  })
  return app
}

function refuse(c: RouteContext, { code, message, status }: WakelogError): Response {
  return c.json({ error: { code, message } }, status as ContentfulStatusCode)
}

function noRoute(app: Hono<RouteEnv>, c: RouteContext): WakelogError {
  const { method, path } = c.req
  const allowed = ['GET', 'POST', 'PUT', 'DELETE'].filter((other) =>
    app.router.match(other, path)[0].some(([[, route]]) => route.method === other),
  )
  if (allowed.length > 0) {
    c.header('Allow', allowed.join(', '))
    const message = `${quote(path)} takes no ${method}. Use ${allowed.join(' or ')}.`
    return new WakelogError('METHOD_NOT_ALLOWED', message)
  }
  const message = `No route ${quote(path)}. An entity is at /v1/entities/{type}/{id}, with its id percent-encoded.`
  return new WakelogError('UNKNOWN_ROUTE', message)
}
