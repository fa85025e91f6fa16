import { setTimeout as sleep } from 'node:timers/promises'
import type { AgentsClient } from '../../client/index.js'
import type { Duration } from '../../support/durations.js'
import type { Logger } from '../../support/logger.js'
import { parseDuration } from '../../protocol/values.js'
import { WakelogError } from '../../protocol/errors.js'
import { assemble, localClient, type Runtime } from '../assemble.js'
import { resolveConfig, type AgentsConfig } from '../config.js'
import type { Store } from '../store/store.js'
import { ManualClock } from './clock.js'

type Registry = NonNullable<AgentsConfig['registry']>

/** How a test runtime differs from the default. */
export interface TestRuntimeOptions extends Pick<
  AgentsConfig,
  | 'limits'
  | 'model'
  | 'logger'
  | 'mcp'
  | 'webhooks'
  | 'onRequest'
  | 'remindEvery'
  | 'plugins'
  | 'token'
  | 'auth'
  | 'strictReplay'
> {
  /** Where the clock starts. The default is the real time. */
  now?: number | string | Date
  /** With `false`, handlers are not replayed at every checkpoint, but only when a server would. */
  replay?: boolean
}

/** The real engine, in memory and with a clock of its own. It has every method of the client. */
export interface TestRuntime<Types = unknown> extends AgentsClient<Types> {
  readonly client: AgentsClient<Types>
  readonly clock: {
    now(): number
    /** Moves time on, stopping at each timer on the way to let its work settle. */
    advance(duration: Duration): Promise<void>
    /** Moves time on without waiting for work, so that a step at work can overrun a timeout. */
    jump(duration: Duration): void
  }
  /** The same as `clock.advance`. */
  advance(duration: Duration): Promise<void>
  /** Resolves when every entity is idle, or waits for a time or an answer. */
  settle(): Promise<void>
  /** Crashes and starts again: after some `downtime`, or with another `registry`, as in a deploy. */
  restart(options?: { registry?: Registry; downtime?: Duration }): Promise<void>
  stop(): Promise<void>
}

const SETTLE_MS = 60_000

/** Failures are in the outcomes that a test reads. That a replay differs would go unnoticed. */
const quiet: Logger = {
  info() {},
  warn(fields, message) {
    if ('code' in fields && fields.code === 'REPLAY_DIFFERS') console.warn(`Wakelog: ${message}`)
  },
  error() {},
}

export function testRuntimeOn<Types>(
  store: Store,
  firstRegistry: Registry,
  { now = Date.now(), replay = true, logger = quiet, ...config }: TestRuntimeOptions,
): TestRuntime<Types> {
  const clock = new ManualClock(new Date(now).getTime())
  const limits = { ...(replay && { lingerMs: 0 }), ...config.limits }
  let registry = firstRegistry
  let runtime: Runtime
  let started = start()

  function start(): Promise<void> {
    const settings = resolveConfig({ ...config, registry, limits })
    runtime = assemble(settings, { store, clock, logger, replaysAlways: replay })
    void runtime.mcp.start()
    return runtime.engine.start()
  }

  async function settle(): Promise<void> {
    await started
    const deadline = performance.now() + SETTLE_MS
    // A call that has just been made takes a few turns to reach the engine.
    for (let quiet = 0, turns = 0; quiet < 3; turns++) {
      await (turns < 1000 ? new Promise(setImmediate) : sleep(1))
      quiet = runtime.engine.busy || store.busy || clock.next <= clock.now() ? 0 : quiet + 1
      if (performance.now() < deadline) continue
      const message =
        'The runtime is still busy after a minute. Is a handler stuck, or are entities waking each other for ever?'
      throw new WakelogError('TIMEOUT', message)
    }
  }

  async function advance(duration: Duration): Promise<void> {
    const end = clock.now() + parseDuration(duration, 'The time to advance')
    await settle()
    do {
      clock.moveTo(Math.min(clock.next, end))
      await settle()
    } while (clock.now() < end)
  }

  const jump = (duration: Duration) =>
    clock.moveTo(clock.now() + parseDuration(duration, 'The time'))

  // A call waits for the start, so that what it does never depends on how long that takes.
  const app = { fetch: (request: Request) => started.then(() => runtime.app.fetch(request)) }
  const client = localClient<Types>({ app }, { token: config.token })

  return {
    ...client,
    client,
    clock: { now: () => clock.now(), advance, jump },
    advance,
    settle,

    async restart(options = {}) {
      await runtime.stop(0)
      jump(options.downtime ?? 0)
      registry = options.registry ?? registry
      await (started = start())
    },

    async stop() {
      await runtime.stop(0)
      await store.close()
    },
  }
}
