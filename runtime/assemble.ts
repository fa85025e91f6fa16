import { AsyncLocalStorage } from 'node:async_hooks'
import type { Hono } from 'hono'
import { createAgentsClient, type AgentsClient, type ClientOptions } from '../client/index.js'
import type { Clock } from '../support/clock.js'
import type { Logger } from '../support/logger.js'
import { writeBackup } from './features/backup/format.js'
import type { Settings } from './config.js'
import { noCrashWatch, type CrashWatch } from './engine/dispatch/crash-watch.js'
import { Engine } from './engine/engine.js'
import { followUpRunners } from './features/runners/operations.js'
import { GeneralStreams } from './features/streams/general-streams.js'
import { fireExpiry } from './features/streams/lifetime.js'
import { aroundTracing } from './features/tracing/plugin.js'
import type { Host } from './handler/host.js'
import { LocalHandlers } from './handler/local-handlers.js'
import { Tokens } from './http/access/tokens.js'
import { withRunnerTypes } from './features/runners/types.js'
import { createApp } from './http/app.js'
import type { RouteEnv } from './http/input.js'
import { LongPolls } from './http/long-polls.js'
import { AllHandlers } from './workers/server/all-handlers.js'
import { McpRegistry } from './features/mcp/registry.js'
import { outboundFetch } from './network/fetch.js'
import { BucketFiles } from './features/files/bucket-files.js'
import { rpcRoutes } from './features/runs/rpc/json-rpc.js'
import type { Store } from './store/store.js'
import { Health } from './features/monitoring/health.js'
import { Metrics } from './features/monitoring/metrics.js'

/** An engine, its handlers and its routes, over one store. */
export interface Runtime {
  engine: Engine
  app: Hono<RouteEnv>
  mcp: McpRegistry
  /** Lets work in progress reach a checkpoint, then answers those who still wait. */
  stop(graceMs?: number): Promise<void>
}

interface Surroundings extends Pick<Host, 'replaysAlways'> {
  store: Store
  clock: Clock
  logger: Logger
  crashWatch?: CrashWatch
}

/** Node switches its promise hooks on at the first `run`, so an app with no steps never pays. */
const scopes = new AsyncLocalStorage()

export function assemble(
  settings: Settings,
  { store, clock, logger, replaysAlways, crashWatch = noCrashWatch }: Surroundings,
): Runtime {
  const { registry, limits, model, token, auth, allowedOrigins } = settings
  const nextTurn = () => new Promise<void>((resolve) => process.nextTick(resolve))
  const mcp = new McpRegistry({
    config: settings.mcp ?? {},
    clock,
    logger,
    limits,
    workingDirectory: settings.workingDirectory ?? '.',
  })
  const host: Host = {
    limits,
    clock,
    logger,
    scopes,
    around: aroundTracing,
    model,
    replaysAlways,
    env: process.env,
    fetch: outboundFetch,
    toolProviders: { mcp: mcp.toolProvider },
    // A tick that is asked for from a promise callback comes after all the others.
    nextTurn: () => Promise.resolve().then(nextTurn),
  }

  const local = new LocalHandlers(withRunnerTypes(registry, settings.runnerTools), host)
  const handlers: AllHandlers = new AllHandlers(local, {
    ...settings,
    logger,
    engine: () => engine,
  })
  const { workers } = handlers
  const health = new Health(store)
  const metrics = new Metrics(store, workers)
  const files = settings.storage
    ? new BucketFiles(settings.storage, { store, clock, limits })
    : undefined
  const backup = () => writeBackup(store.dump(), clock.now())
  const engine: Engine = new Engine({
    store,
    handlers,
    limits,
    clock,
    logger,
    crashWatch,
    files,
    monitor: metrics,
    hooks: [{ followUp: followUpRunners }, { expire: fireExpiry }],
    readStream: (...read) => streams.readOnce(...read),
  })
  const longPolls = new LongPolls()
  const { commands, queries, lists, writer } = engine
  const streams = new GeneralStreams({ store, writer, queries, clock, limits })
  const tokens = new Tokens(engine.catalog, clock)
  const app = createApp(
    {
      commands,
      queries,
      lists,
      streams,
      tokens,
      clock,
      files,
      backup,
      types: handlers,
      limits,
      longPolls,
      workers,
      health,
      metrics,
      webhooks: settings.webhooks,
      mcp: { registry: mcp, server: () => import('./features/mcp/server/serve.js') },
    },
    { token, auth, allowedOrigins, logger },
  )
  app.route('/', rpcRoutes(app.fetch, limits))

  async function stop(graceMs?: number): Promise<void> {
    health.phase = 'stopping'
    await engine.stop(graceMs)
    workers.stop()
    longPolls.close()
    await mcp.close()
  }
  return { engine, app, mcp, stop }
}

/** A client that calls the routes directly, with no port in between. */
export function localClient<Registry>(
  runtime: Pick<Runtime, 'app'>,
  options: ClientOptions = {},
): AgentsClient<Registry> {
  const fetch = async (url: string, init: RequestInit) => runtime.app.fetch(new Request(url, init))
  return createAgentsClient({ ...options, fetch })
}
