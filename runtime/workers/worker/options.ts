import type { ClientOptions } from '../../../client/transport.js'
import { quote, WakelogError } from '../../../protocol/errors.js'
import type { Logger } from '../../../support/logger.js'
import { unknownKey } from '../../../support/suggest.js'
import type { ModelOption } from '../../agent/providers/provider.js'
import type { ToolProvider } from '../../agent/tools/sources.js'
import type { AgentTool } from '../../agent/tools/tool.js'
import type { HandlerContext } from '../../authoring/context.js'
import type { EntityRegistry } from '../../authoring/registry.js'
import { definePlugin, type Plugin } from '../../plugins/plugin.js'

/** What `createRuntimeHandler` takes. */
export interface RuntimeHandlerOptions extends Pick<
  ClientOptions,
  'baseUrl' | 'token' | 'workspace'
> {
  /** The default is the registry that `defineEntity` fills. */
  registry?: Pick<EntityRegistry, 'get' | 'list'>
  /** Where the server calls this app when there is work. Without it, call `start()`. */
  serveEndpoint?: string
  /** What those calls are signed with: `whsec_` and base64. The default is derived from the token. */
  webhookSecret?: string
  /** Tools to add to an entity's `ctx.electricTools`. */
  createElectricTools?: (
    ctx: HandlerContext,
  ) => readonly AgentTool[] | Promise<readonly AgentTool[]>
  /** Tools that this worker runs for agents elsewhere, which declare them with `runner: true`. */
  runnerTools?: readonly AgentTool[]
  /** For their middleware around wakes and steps. Their routes and types are the server's. */
  plugins?: readonly Plugin[]
  /** What `mcp.tools()` stands for here: a registry from `createMcpRegistry`. */
  mcpRegistry?: { toolProvider: ToolProvider }
  /** The most wakes that one connection works on at once. Those that only wait do not count. */
  concurrency?: number
  /** The model of an agent that names none. The default is the server's. */
  model?: ModelOption
  /** Where the keys and addresses of providers are read. The default is `process.env`. */
  env?: object
  /** A name for this code, such as its commit. With none, each process counts as other code. */
  build?: string
  /** What the server's log calls this worker. */
  name?: string
  /** The default writes JSON lines to the console. */
  logger?: Logger
}

const keys = [
  'baseUrl',
  'token',
  'workspace',
  'registry',
  'serveEndpoint',
  'webhookSecret',
  'createElectricTools',
  'runnerTools',
  'plugins',
  'mcpRegistry',
  'concurrency',
  'model',
  'env',
  'build',
  'name',
  'logger',
] satisfies (keyof RuntimeHandlerOptions)[]

export function checkOptions(options: RuntimeHandlerOptions): void {
  const fault = faultOf(options)
  if (fault) throw new WakelogError('INVALID_CONFIG', `createRuntimeHandler was given ${fault}`)
  options.plugins?.forEach(definePlugin)
}

function faultOf(options: RuntimeHandlerOptions): string | undefined {
  const { serveEndpoint, webhookSecret, token, concurrency = 1, registry, build } = options
  const unknown = unknownKey(options, keys)
  if (unknown) return `an ${unknown}`
  if (registry !== undefined && typeof registry?.list !== 'function')
    return `${quote(registry)} as "registry". Give what createEntityRegistry() returns.`
  if (!Array.isArray(options.plugins ?? []))
    return `${quote(options.plugins)} as "plugins". Give a list of what definePlugin() returns.`
  if (!Number.isInteger(concurrency) || concurrency < 1)
    return `${quote(concurrency)} as "concurrency". Give a whole number, 1 or more.`
  if (build !== undefined && (typeof build !== 'string' || build === ''))
    return `${quote(build)} as "build". Give a non-empty string.`
  if (serveEndpoint === undefined) return undefined

  if (!/^https?:\/\/[^/@]+(\/|$)/.test(serveEndpoint) || !URL.canParse(serveEndpoint))
    return 'a "serveEndpoint" that the server cannot call. Write it like https://example.com/agents, with no password.'
  if (
    webhookSecret !== undefined &&
    !/^whsec_([A-Za-z0-9+/]{4}){8,}([A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?$/.test(webhookSecret)
  )
    return 'a "webhookSecret" that is not usable. Give "whsec_" and at least 24 bytes in base64.'
  if (webhookSecret === undefined && typeof token === 'function')
    return 'a function as "token", from which no lasting secret follows. Give a "webhookSecret" too.'
  return undefined
}
