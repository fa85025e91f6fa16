import type { AgentsClient } from '../client/client.js'
import { quote, WakelogError } from '../protocol/errors.js'
import { isObject } from '../protocol/json.js'
import { resolveLimits, type Limits } from '../protocol/limits.js'
import type { Logger } from '../protocol/log.js'
import { unknownKey } from '../protocol/suggest.js'
import { DEFAULT_PORT } from '../protocol/urls.js'
import type { ModelChoice } from './agent/providers/provider.js'
import { defaultRegistry, type EntityRegistry } from './handler/registry.js'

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
  /** What callers must send as `Authorization: Bearer`. */
  token?: string
  /** The model of an agent that names none. */
  model?: string | ModelChoice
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
  token: [
    'ASCII text with no spaces',
    (value) => typeof value === 'string' && /^[!-~]+$/.test(value),
  ],
  model: [
    'a name, or { provider, model }',
    (value) => typeof value === 'string' || isObject(value),
  ],
  onStart: ['a function', (value) => typeof value === 'function'],
  limits: ['an object', isObject],
  logger: ['an object with info, warn and error', (value) => hasMethod(value, 'warn')],
}

function hasMethod(value: unknown, name: string): boolean {
  return isObject(value) && typeof value[name] === 'function'
}

export type Settings = AgentsConfig &
  Required<Pick<AgentsConfig, 'registry' | 'port' | 'host' | 'dataDir'>> & { limits: Limits }

export function resolveConfig(config: AgentsConfig): Settings {
  const unknown = unknownKey(config, Object.keys(checks))
  if (unknown) throw new WakelogError('INVALID_CONFIG', `The config has an ${unknown}`)

  for (const [key, [expected, holds]] of Object.entries(checks)) {
    const value: unknown = Reflect.get(config, key)
    if (value === undefined || holds(value)) continue
    const shown = key === 'token' ? 'not usable' : quote(value)
    throw new WakelogError('INVALID_CONFIG', `The config's "${key}" is ${shown}. Give ${expected}.`)
  }

  const { registry = defaultRegistry, port = DEFAULT_PORT, host = '127.0.0.1' } = config
  const { dataDir = '.agents' } = config
  return { ...config, registry, port, host, dataDir, limits: resolveLimits(config.limits) }
}
