/** The composition root: it joins the engine, the handlers, the routes and the features. */
import { AsyncLocalStorage } from 'node:async_hooks'
import { join } from 'node:path'
import { createAgentsClient, type AgentsClient, type ClientOptions } from '../client/index.js'
import type { Clock } from '../support/clock.js'
import type { Logger } from '../support/logger.js'
import type { Settings } from './config.js'
import { noCrashWatch, type CrashWatch } from './engine/dispatch/crash-watch.js'
import { Engine } from './engine/engine.js'
import { chat } from './features/chat/plugin.js'
import { backup } from './features/backup/plugin.js'
import { Files } from './features/files/files.js'
import { files } from './features/files/plugin.js'
import { mcp } from './features/mcp/plugin.js'
import { McpRegistry } from './features/mcp/registry.js'
import { Health } from './features/monitoring/health.js'
import { Metrics } from './features/monitoring/metrics.js'
import { monitoring } from './features/monitoring/plugin.js'
import { followUpRunners } from './features/runners/operations.js'
import { runners } from './features/runners/plugin.js'
import { runs } from './features/runs/plugin.js'
import { GeneralStreams } from './features/streams/general-streams.js'
import { generalStreams } from './features/streams/plugin.js'
import { subjects } from './features/subjects/plugin.js'
import { tracing } from './features/tracing/plugin.js'
import { requestListener } from './features/webhooks/on-request/listener.js'
import { webhooks } from './features/webhooks/plugin.js'
import type { AgentHost } from './agent/host.js'
import { withAgents } from './agent/members.js'
import { buildOf } from './handler/build.js'
import type { Host } from './handler/host.js'
import { LocalHandlers } from './handler/local-handlers.js'
import { createGuard } from './http/access/guard.js'
import { Tokens } from './http/access/tokens.js'
import { createApp, type HttpApp } from './http/app.js'
import { LongPolls } from './http/long-polls.js'
import type { Route } from './http/route.js'
import { consoleRoutes } from './http/routes/console.js'
import { controlRoutes } from './http/routes/control.js'
import { entityRoutes } from './http/routes/entities.js'
import { failureRoutes } from './http/routes/failures.js'
import { liveRoutes } from './http/routes/live.js'
import { messageRoutes } from './http/routes/messages.js'
import { openApiRoute } from './http/routes/openapi.js'
import { requestRoutes } from './http/routes/requests.js'
import { scheduleRoutes } from './http/routes/schedules.js'
import { shapeRoute } from './http/routes/shapes.js'
import { sharedRoutes } from './http/routes/shared.js'
import { tokenRoutes } from './http/routes/tokens.js'
import { typeRoutes } from './http/routes/types.js'
import { outboundFetch } from './network/fetch.js'
import {
  handlerMiddleware,
  pluginRoutes,
  withCommandMiddleware,
  withPluginTypes,
} from './plugins/apply.js'
import type { Plugin } from './plugins/plugin.js'
import { threadConfigOf } from './thread-config.js'
import { Keyring } from './store/keyring.js'
import type { Store } from './store/store.js'
import { AllHandlers } from './workers/server/all-handlers.js'
import { workerRoute } from './workers/server/routes.js'
import { Threads } from './workers/threads/server/threads.js'

/** An engine, its handlers and its routes, over one store. */
export interface Runtime {
  engine: Engine
  app: HttpApp
  routes: readonly Route[]
  mcp: McpRegistry
  /** Lets work in progress reach a checkpoint, then answers those who still wait. */
  stop(graceMs?: number): Promise<void>
}

interface Platform extends Pick<Host, 'replaysAlways'> {
  store: Store
  clock: Clock
  logger: Logger
  crashWatch?: CrashWatch
  keyring?: Keyring
}

/** Node switches its promise hooks on at the first `run`, so an app with no steps never pays. */
const scopes = new AsyncLocalStorage()

export function assemble(
  settings: Settings,
  {
    store,
    clock,
    logger,
    replaysAlways,
    crashWatch = noCrashWatch,
    keyring = new Keyring(),
  }: Platform,
): Runtime {
  const { limits, model, leaseMs, token, storage, strictReplay, workingDirectory = '.' } = settings
  const config = settings.mcp ?? {}
  const mcpRegistry = new McpRegistry({
    config,
    clock,
    logger,
    limits,
    keyring,
    workingDirectory,
    subjects: () => ({ store, writer: engine.writer }),
  })
  const fileStore: Files = new Files(storage, { store, writer: () => engine.writer, clock, limits })
  const health = new Health(store)
  const metrics = new Metrics(
    store,
    () => handlers.workers,
    () => threads?.census,
  )

  const plugins = [
    tracing,
    monitoring(health, metrics, { queued: () => engine.queued(), isOpen: token === undefined }),
    runs,
    chat,
    runners(settings.runnerTools, { followUp: followUpRunners }),
    generalStreams,
    webhooks(settings.webhooks),
    files(fileStore, limits),
    subjects((subject) => tokens.revokeAll(subject)),
    backup,
    mcp(mcpRegistry, limits),
    ...(settings.plugins ?? []),
  ]

  const toolProviders = { mcp: mcpRegistry.toolProvider }
  const local = localHandlers(settings, plugins, { clock, logger, replaysAlways, toolProviders })
  const forWorkers = {
    limits,
    leaseMs,
    model,
    logger,
    strictReplay,
    keyring,
    engine: (): Engine => engine,
  }
  const threads: Threads | undefined = settings.threads
    ? new Threads(local, {
        ...forWorkers,
        count: settings.threads,
        registry: withPluginTypes(settings.registry, plugins),
        config: threadConfigOf(settings),
        toolProviders,
        // Nodes may share a folder, and their ports tell them apart.
        crashes: {
          folder: join(settings.dataDir, `threads-${settings.port || 0}`),
          isWary: crashWatch.wary,
        },
      })
    : undefined
  const handlers: AllHandlers = new AllHandlers(local, forWorkers, threads)

  const engine: Engine = new Engine({
    store,
    handlers,
    limits,
    clock,
    logger,
    crashWatch,
    keyring,
    files: fileStore,
    monitor: metrics,
    requestListener: requestListener(settings),
    hooks: plugins.flatMap(({ hooks }) => hooks ?? []),
    readStream: (...read) => new GeneralStreams(server).readOnce(...read),
  })

  const { queries, lists, writer } = engine
  const commands = withCommandMiddleware(engine.commands, plugins, logger)
  const longPolls = new LongPolls(limits.waitMs)
  const tokens: Tokens = new Tokens(engine.catalog, clock)
  // A plugin may ask for a client while it declares its routes, before the app exists.
  const self = { app: { fetch: (request: Request) => app.fetch(request) } }
  const client = (workspace?: string) => localClient(self, { token, workspace, retryMs: 0 })
  const server = { client, logger, commands, queries, writer, store, longPolls, limits, clock }

  const routes: Route[] = [
    ...messageRoutes(commands, queries, longPolls),
    ...entityRoutes(commands, queries, handlers, longPolls),
    ...controlRoutes(commands, queries, handlers),
    ...failureRoutes(commands, queries),
    ...scheduleRoutes(commands, queries),
    ...requestRoutes(commands, queries),
    ...sharedRoutes(commands, queries, longPolls),
    ...typeRoutes(handlers),
    ...tokenRoutes(tokens, limits),
    shapeRoute(lists, handlers, longPolls),
    ...liveRoutes(queries, longPolls, limits),
    workerRoute(handlers.workers),
    openApiRoute(() => routes),
    ...consoleRoutes,
    ...pluginRoutes(plugins, server),
  ]
  const guard = createGuard(settings, tokens, handlers, clock)
  const app: HttpApp = createApp(routes, { guard, limits, logger })

  async function stop(graceMs?: number): Promise<void> {
    health.phase = 'stopping'
    await engine.stop(graceMs)
    handlers.workers.stop()
    longPolls.close()
    await Promise.all([threads?.stop(), mcpRegistry.close()])
  }
  return { engine, app, routes, mcp: mcpRegistry, stop }
}

/** The config's and the plugins' types, run in this thread. */
export function localHandlers(
  { registry, limits, model, build, strictReplay }: Settings,
  plugins: readonly Plugin[],
  platform: Pick<AgentHost, 'clock' | 'logger' | 'replaysAlways' | 'toolProviders'>,
): LocalHandlers {
  const nextTick = () => new Promise<void>((resolve) => process.nextTick(resolve))
  return new LocalHandlers(
    withPluginTypes(registry, plugins),
    withAgents({
      ...platform,
      limits,
      scopes,
      around: handlerMiddleware(plugins, platform.logger),
      model,
      build: buildOf(build, registry),
      strictReplay,
      env: process.env,
      fetch: outboundFetch,
      // `process.nextTick`, called from a promise callback, fires once all such callbacks have run.
      nextTick: () => Promise.resolve().then(nextTick),
    }),
  )
}

/** A client that calls the routes directly, with no port in between. */
export function localClient<Registry>(
  { app }: { app: Pick<HttpApp, 'fetch'> },
  options: ClientOptions = {},
): AgentsClient<Registry> {
  const fetch = async (url: string, init: RequestInit) => app.fetch(new Request(url, init))
  return createAgentsClient({ ...options, fetch })
}
