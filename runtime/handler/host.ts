import type { Clock } from '../../support/clock.js'
import type { Limits } from '../../protocol/limits.js'
import type { Logger } from '../../support/logger.js'
import type { ModelOption } from '../agent/providers/provider.js'
import type { ToolProvider } from '../agent/tools/sources.js'
import type { AgentTool } from '../agent/tools/tool.js'
import type { HandlerContext } from '../authoring/context.js'
import type { HandlerMiddleware } from './middleware.js'

/** The part of `AsyncLocalStorage` that tells which step some code is running in. */
export interface AsyncStorage {
  run<Result>(store: unknown, callback: () => Result): Result
  getStore(): unknown
}

/** What handlers need from the place that they run in, be it the server or a worker. */
export interface Host {
  limits: Limits
  clock: Clock
  logger: Logger
  scopes: AsyncStorage
  /** Resolves after every promise callback that is ready now, and those that they make ready. */
  nextTick(): Promise<void>
  /** For tests: a handler is left and replayed after each checkpoint where that is possible. */
  replaysAlways?: boolean
  /** The plugins' middleware. */
  around?: HandlerMiddleware
  env: Record<string, string | undefined>
  /** Makes the requests of the built-in model providers. The default is the platform's `fetch`. */
  fetch?: typeof fetch
  /** The model of an agent that names none. */
  model?: ModelOption
  /** Called before each call of a handler. Gives tools to add to `ctx.electricTools`. */
  createElectricTools?: (
    ctx: HandlerContext,
  ) => readonly AgentTool[] | Promise<readonly AgentTool[]>
  /** What stands behind the tool sources of agents, such as `mcp.tools()`. */
  toolProviders?: Record<string, ToolProvider>
}
