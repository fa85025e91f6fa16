import { AsyncLocalStorage } from 'node:async_hooks'
import type { Hono } from 'hono'
import { createAgentsClient, type AgentsClient, type ClientOptions } from '../client/index.js'
import type { Clock } from '../protocol/clock.js'
import type { Logger } from '../protocol/log.js'
import type { Settings } from './config.js'
import { noCrashWatch, type CrashWatch } from './engine/crash-watch.js'
import { Engine } from './engine/engine.js'
import type { Host } from './handler/host.js'
import { LocalHandlers } from './handler/local-handlers.js'
import { createApp } from './http/app.js'
import type { RouteEnv } from './http/input.js'
import { Patience } from './http/patience.js'
import type { Store } from './store/store.js'

/** An engine, its handlers and its routes, over one store. */
export interface Runtime {
  engine: Engine
  app: Hono<RouteEnv>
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
  settings: Pick<Settings, 'registry' | 'limits' | 'model' | 'token'>,
  { store, clock, logger, replaysAlways, crashWatch = noCrashWatch }: Surroundings,
): Runtime {
  const { registry, limits, model, token } = settings
  const nextTurn = () => new Promise<void>((resolve) => process.nextTick(resolve))
  const host: Host = {
    limits,
    clock,
    logger,
    scopes,
    model,
    replaysAlways,
    env: process.env,
    // A tick that is asked for from a promise callback comes after all the others.
    nextTurn: () => Promise.resolve().then(nextTurn),
  }

  const handlers = new LocalHandlers(registry, host)
  const engine = new Engine({ store, handlers, limits, clock, logger, crashWatch })
  const patience = new Patience()
  const { commands, queries } = engine
  const app = createApp({ commands, queries, types: handlers, limits, patience }, { token, logger })

  async function stop(graceMs?: number): Promise<void> {
    await engine.stop(graceMs)
    patience.close()
  }
  return { engine, app, stop }
}

/** A client that calls the routes directly, with no port in between. */
export function localClient<Registry>(
  runtime: Pick<Runtime, 'app'>,
  options: ClientOptions = {},
): AgentsClient<Registry> {
  const fetch = async (url: string, init: RequestInit) => runtime.app.fetch(new Request(url, init))
  return createAgentsClient({ ...options, fetch })
}
