import type { AgentsClient } from '../client/client.js'
import type { Auth } from '../protocol/api/access.js'
import type { BuiltinsConfig } from './builtins.js'
import { messageOf, quote, WakelogError } from '../protocol/errors.js'
import type { StorageOptions } from '../protocol/api/files.js'
import { checkIncomingWebhooks, type IncomingWebhook } from './features/webhooks/config.js'
import { checkOnRequest, type OnRequest } from './features/webhooks/on-request/config.js'
import type { Duration } from '../support/durations.js'
import { isObject, isStringList } from '../support/json.js'
import { resolveLimits, type Limits } from '../protocol/limits.js'
import type { Logger } from '../support/logger.js'
import { unknownKey } from '../support/suggest.js'
import { DEFAULT_PORT } from '../protocol/api/urls.js'
import { checkProfile } from './agent/check-config.js'
import { toChoice } from './agent/providers/choose.js'
import type { ModelOption } from './agent/providers/provider.js'
import type { AgentTool } from './agent/tools/tool.js'
import { defaultRegistry, type EntityRegistry } from './authoring/registry.js'
import type { McpConfig } from './features/mcp/config/config.js'
import { definePlugin, type Plugin } from './plugins/plugin.js'

/** What `agents start` and `createAgentsServer` take. */
export interface AgentsConfig {
  /** The default is the registry that `defineEntity` fills. */
  registry?: Pick<EntityRegistry, 'get' | 'list'>
  /** The default is 4437. With 0 a free port is chosen; with `false` there is only `fetch`. */
  port?: number | false
  /** The default is 127.0.0.1. Any address beyond loopback needs a token. */
  host?: string
  /** The default is `.agents`. */
  dataDir?: string
  /** A Postgres URL, which makes this a node of a cluster. The default is `DATABASE_URL`; `false` ignores that. */
  databaseUrl?: string | false
  /** How long a node, a worker or a thread may be silent before others take its work. The default is 10,000. */
  leaseMs?: number
  /** Runs handlers in this many worker threads, so that none can stop the server. The default is 0. */
  threads?: number
  /** The module that exports this config, which each thread imports. `agents start` sets it. */
  configFile?: string | URL
  /** The operator's token, which callers send as `Authorization: Bearer`. */
  token?: string
  /** Your own way to tell who is calling. It is asked about requests that have no token of ours. */
  auth?: Auth
  /** Keys of 64 hex digits that encrypt stored secrets. The first writes, and any may read. The default is `AGENTS_SECRET_KEY`. */
  secretKeys?: readonly string[]
  /** Web pages that may call the server, such as `https://app.example.com`, or `*` for any. */
  allowedOrigins?: readonly string[]
  /** Where attachments and long offloaded results are kept, such as `s3://bucket/folder`. */
  storage?: string | StorageOptions
  /** The model of an agent that names none. */
  model?: ModelOption
  /** Tools that this server runs for agents in workers, which declare them with `runner: true`. */
  runnerTools?: readonly AgentTool[]
  /** The MCP servers that `mcp.tools()` stands for. */
  mcp?: McpConfig
  /** The types `horton` and `worker`, and their tools. They are on unless this is `false`. */
  builtins?: boolean | BuiltinsConfig
  /** Where the built-in tools work. The default is the working directory of the process. */
  workingDirectory?: string
  /** The senders that may post to `/v1/webhooks/{name}`, by name. */
  webhooks?: Record<string, IncomingWebhook>
  /** Called at least once when any entity opens a request, to tell a person. It may be a webhook. */
  onRequest?: OnRequest
  /** How often `onRequest` is called again while a request stays open. The default is never. */
  remindEvery?: Duration
  /** More routes, types and middleware, each from `definePlugin`. */
  plugins?: readonly Plugin[]
  /** A name for this code, such as its commit. `agents start` defaults to a hash of the source files. */
  build?: string
  /** Pauses an entity whose replay differs at all, unless its definition says otherwise. */
  strictReplay?: boolean
  limits?: Partial<Limits>
  /** The default writes JSON lines to standard error. */
  logger?: Logger
  /** Called once the server is up, with a client for it. A place to spawn what must always exist. */
  onStart?: (client: AgentsClient) => unknown
}

/** Gives a config its type. */
export function defineConfig<const Config extends AgentsConfig>(config: Config): Config {
  return config
}

const MOST_THREADS = 256

type Check = [expected: string, holds: (value: unknown) => boolean]

const text: Check = ['a non-empty string', (value) => typeof value === 'string' && value !== '']

const checks: Record<keyof AgentsConfig, Check> = {
  registry: ['what createEntityRegistry() returns', (value) => hasMethod(value, 'list')],
  port: [
    'a whole number from 0 to 65535',
    (value) =>
      value === false || (Number.isInteger(value) && Number(value) >= 0 && Number(value) < 65536),
  ],
  host: text,
  dataDir: text,
  databaseUrl: ['a Postgres URL', (value) => value === false || text[1](value)],
  leaseMs: [
    'a whole number of milliseconds, from 100 to 3,600,000',
    (value) => Number.isInteger(value) && Number(value) >= 100 && Number(value) <= 3_600_000,
  ],
  threads: [
    `a whole number from 0 to ${MOST_THREADS}`,
    (value) => Number.isInteger(value) && Number(value) >= 0 && Number(value) <= MOST_THREADS,
  ],
  configFile: [
    'a path or a file: URL, such as import.meta.url',
    (value) => (value instanceof URL ? value.protocol === 'file:' : text[1](value)),
  ],
  token: [
    'ASCII text with no spaces',
    (value) => typeof value === 'string' && /^[!-~]+$/.test(value),
  ],
  auth: ['a function', (value) => typeof value === 'function'],
  secretKeys: ['a list of keys, each of 64 hex digits', isStringList],
  allowedOrigins: [
    'a list such as ["https://app.example.com"], with no paths or patterns, or ["*"]',
    (value) =>
      Array.isArray(value) &&
      value.every((each) => /^(\*|[a-z][\w+.-]*:\/\/[^/*\s?#]+\/?)$/i.test(String(each))),
  ],
  storage: [
    's3://bucket/folder, or { url, endpoint }',
    (value) => value !== '' && (typeof value === 'string' || isObject(value)),
  ],
  model: [
    'a name, an AI SDK model, or { provider, model }',
    (value) => typeof value === 'string' || isObject(value),
  ],
  builtins: ['true, false or an object', (value) => typeof value === 'boolean' || isObject(value)],
  workingDirectory: text,
  onStart: ['a function', (value) => typeof value === 'function'],
  runnerTools: ['a list of tools', Array.isArray],
  mcp: ['an object', isObject],
  webhooks: ['an object', isObject],
  onRequest: [
    'a function, or { url, secret }',
    (value) => typeof value === 'function' || isObject(value),
  ],
  remindEvery: ['a duration, such as "1h"', (value) => ['string', 'number'].includes(typeof value)],
  plugins: ['a list of what definePlugin() returns', Array.isArray],
  build: text,
  strictReplay: ['true or false', (value) => typeof value === 'boolean'],
  limits: ['an object', isObject],
  logger: ['an object with info, warn and error', (value) => hasMethod(value, 'warn')],
}

function hasMethod(value: unknown, name: string): boolean {
  return isObject(value) && typeof value[name] === 'function'
}

function checkModelProfile(model: ModelOption | undefined): void {
  try {
    checkProfile(toChoice(model).profile ?? {}, "The config's model.profile")
  } catch (error) {
    throw new WakelogError('INVALID_CONFIG', messageOf(error))
  }
}

export type Settings = AgentsConfig &
  Required<Pick<AgentsConfig, 'registry' | 'port' | 'host' | 'dataDir'>> & { limits: Limits }

export function resolveConfig(config: AgentsConfig): Settings {
  const unknown = unknownKey(config, Object.keys(checks))
  if (unknown) throw new WakelogError('INVALID_CONFIG', `The config has an ${unknown}`)

  for (const [key, [expected, holds]] of Object.entries(checks)) {
    const value: unknown = Reflect.get(config, key)
    if (value === undefined || holds(value)) continue
    const shown = ['token', 'databaseUrl', 'secretKeys', 'onRequest'].includes(key)
      ? 'not usable'
      : quote(value)
    throw new WakelogError('INVALID_CONFIG', `The config's "${key}" is ${shown}. Give ${expected}.`)
  }

  checkModelProfile(config.model)
  config.plugins?.forEach(definePlugin)
  checkIncomingWebhooks(config.webhooks)
  checkOnRequest(config)
  const { registry = defaultRegistry, port = DEFAULT_PORT, host = '127.0.0.1' } = config
  const { dataDir = '.agents' } = config
  // With `auth` the server is never open, and its own calls still need a token.
  const { token = config.auth && crypto.randomUUID() } = config
  if (token === undefined && config.allowedOrigins?.includes('*')) {
    const message =
      'With no token, "allowedOrigins": ["*"] would let any web page drive your agents. Name the origins, or add --token.'
    throw new WakelogError('INVALID_CONFIG', message)
  }
  return { ...config, registry, port, host, dataDir, token, limits: resolveLimits(config.limits) }
}
