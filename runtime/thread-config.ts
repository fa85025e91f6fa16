/**
 * How a thread comes by the server's config. Data is sent to it. Code cannot be, so the thread
 * imports the `configFile`, and checks that this has all the code that the server has.
 */
import { resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { workerData } from 'node:worker_threads'
import { WakelogError } from '../protocol/errors.js'
import { isObject } from '../support/json.js'
import { withBuiltins } from './builtins.js'
import { resolveConfig, type AgentsConfig, type Settings } from './config.js'
import { buildOf } from './handler/build.js'
import { threadLimits } from './workers/threads/server/spawn.js'

export interface ThreadConfig {
  file?: string
  /** When the server read its code. A file that has been written since may be other code. */
  readAt: number
  data: AgentsConfig
  /** The names of the server's plugins, in order. */
  plugins: string[]
  /** Each piece of code in the config, as an error would name it. */
  code: string[]
}

/** The keys that are data in most configs, but may hold functions. */
const mixedKeys = ['model', 'builtins'] as const

export function threadConfigOf(settings: Settings): ThreadConfig {
  const { configFile, registry, strictReplay, workingDirectory } = settings
  const limits = threadLimits(settings.limits)
  const { dataDir, host, port, token } = settings
  const data: AgentsConfig = {
    ...{ limits, strictReplay, workingDirectory, dataDir, host, port, token },
    ...Object.fromEntries(
      mixedKeys.flatMap((key) => (isData(settings[key]) ? [[key, settings[key]]] : [])),
    ),
    build: buildOf(settings.build, registry),
  }
  const file = configFile === undefined ? undefined : pathOf(configFile)
  const plugins = (settings.plugins ?? []).map(({ name }) => name)
  return { file, readAt: Date.now(), data, plugins, code: codeIn(settings) }
}

/** In a thread: the server's settings, with the code of the config that the thread has loaded. */
export function settingsOf(given: ThreadConfig, loaded: AgentsConfig): Settings {
  const { registry, runnerTools, model, builtins } = loaded
  const plugins = loaded.plugins?.filter(({ name }) => given.plugins.includes(name))
  const settings = resolveConfig({ registry, runnerTools, model, builtins, plugins, ...given.data })
  settings.registry = withBuiltins(settings.registry, settings)

  const found = new Set(codeIn(settings))
  const missing = given.code.find((piece) => !found.has(piece))
  if (missing === undefined) return settings
  const message = given.file
    ? `the server has ${missing}, and ${given.file} does not. All code must be in the config that this file exports. If the file has changed, restart the server.`
    : `it has to import ${missing}. Export the config from a module of its own, with "configFile: import.meta.url" in it.`
  throw new WakelogError('INVALID_CONFIG', message)
}

/** A `configFile` that starts the server would do so again in each thread. */
export function refuseThreadsInThread({ threads }: AgentsConfig): void {
  if (!threads || !isObject(workerData) || workerData.isHandlerThread !== true) return
  const message =
    'It starts a server when it is imported. Keep the config in a module of its own, and name that as "configFile".'
  throw new WakelogError('INVALID_CONFIG', message)
}

function codeIn(settings: Settings): string[] {
  const { registry, plugins = [], runnerTools = [] } = settings
  const types = [registry, ...plugins.flatMap(({ types }) => types ?? [])].flatMap((each) =>
    each.list(),
  )
  return [
    ...mixedKeys.filter((key) => !isData(settings[key])).map((key) => `the code in "${key}"`),
    ...plugins.map(({ name }) => `the plugin "${name}"`),
    ...runnerTools.map(({ name }) => `the runner tool "${name}"`),
    ...types.map(({ name, definition: { version }, builtin }) => {
      const type = `the ${builtin ? 'built-in ' : ''}type "${name}"`
      return version === undefined ? type : `${type} at version ${version}`
    }),
  ]
}

/** Whether it is made of plain objects, arrays and primitives alone. */
function isData(value: unknown, depth = 0): boolean {
  if (typeof value !== 'object' || value === null)
    return typeof value !== 'function' && typeof value !== 'symbol'
  const isPlain = Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype
  // A cycle ends at the depth, and counts as code.
  return isPlain && depth < 32 && Object.values(value).every((each) => isData(each, depth + 1))
}

function pathOf(file: string | URL): string {
  return String(file).startsWith('file:') ? fileURLToPath(file) : resolve(String(file))
}
