import { realpathSync } from 'node:fs'
import { createRequire, isBuiltin } from 'node:module'
import { relative, resolve } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { createJiti, type Jiti } from 'jiti'
import { messageOf, WakelogError } from '../protocol/errors.js'
import { isObject } from '../support/json.js'
import type { AgentsConfig } from '../runtime/config.js'
import { findConfig } from './find-config.js'
import { manifest, ownPath } from './own-package.js'
import { sourceBuild, type Resolver, type SourceBuild } from './source/build.js'

/** The config that is named, or else the one in the working directory, or else an empty one. */
export async function loadUsualConfig(given?: string): Promise<AgentsConfig> {
  const file = findConfig(given)
  return file ? loadConfig(file) : {}
}

/** The usual config, for a command that runs its handlers. `onHashed` hears of a default build. */
export async function loadConfigWithBuild(
  given?: string,
  onHashed?: (source: SourceBuild) => void,
): Promise<AgentsConfig> {
  const file = findConfig(given)
  // Only Wakelog's own types are left, and its version is part of every build.
  if (!file) return { build: 'no-config' }

  const loadedAt = Date.now() + 1
  const config = { ...(await loadConfig(file)), configFile: resolve(file) }
  if (config.build !== undefined) return config
  const source = sourceBuild(file, resolverOf(createLoader()), loadedAt)
  onHashed?.(source)
  return { ...config, build: source.build }
}

/** The config and all that it may import, as far as that can be told. */
export function sourceFilesOf(file: string): string[] {
  return sourceBuild(file, resolverOf(createLoader()), Infinity).files ?? [file]
}

/** Loads TypeScript or JavaScript with no build step. */
function createLoader(): Jiti {
  return createJiti(import.meta.url, { alias: ownEntries(), interopDefault: false })
}

/** Finds files as the loader does, for `import` and for `require`, since a package may have both. */
function resolverOf(loader: Jiti): Resolver {
  return (specifier, parent) => {
    if (isBuiltin(specifier) || /^(wakelog(\/|$)|$)/.test(specifier)) return []
    const parentURL = pathToFileURL(parent)
    const ways = specifier.startsWith('.') ? ['import'] : ['import', 'require']
    return ways.flatMap((condition) => {
      const conditions = ['node', condition]
      const url = loader.esmResolve(specifier, { parentURL, conditions, try: true })
      return url?.startsWith('file:') ? realpathSync(fileURLToPath(url)) : []
    })
  }
}

async function loadConfig(file: string): Promise<AgentsConfig> {
  let loaded: { default?: unknown }
  try {
    loaded = await createLoader().import(resolve(file))
  } catch (error) {
    const cause = messageOf(error)
      .replace(/\nRequire stack:[^]*/, '')
      .trim()
      .replace(/\.$/, '')
    const lacksPackage = /^Cannot find (module|package) '[@\w][^:']*'/.test(cause)
    const remedy = lacksPackage ? ' Run "npm install", or add the package.' : ''
    const message = `${file} could not be loaded: ${cause}${placeOf(error)}.${remedy}`
    throw new WakelogError('INVALID_CONFIG', message, { cause: error })
  }

  // A file that only calls defineEntity needs no export.
  const config = loaded.default ?? (Object.keys(loaded).length === 0 ? {} : undefined)
  if (isObject(config) && !('define' in config)) return config
  const message = `${file} exports no config. End it with: export default defineConfig({ registry })`
  throw new WakelogError('INVALID_CONFIG', message)
}

/** A config gets the Wakelog that is running it, whether or not another is installed beside it. */
function ownEntries(): Record<string, string> {
  const require = createRequire(import.meta.url)
  const names = Object.keys(manifest.exports).map((entry) => `wakelog${entry.slice(1)}`)
  return Object.fromEntries(names.map((name) => [name, require.resolve(name)]))
}

/** The first line of the user's own code in a stack. */
function placeOf(error: unknown): string {
  const own = ownPath('dist')
  const frames = error instanceof Error ? (error.stack?.split('\n') ?? []) : []
  for (const frame of frames) {
    const [, name = '', line] = /^\s+at (?:.*?\(|async )?(.+?):(\d+):\d+\)?$/.exec(frame) ?? []
    const path = name.startsWith('file:') ? fileURLToPath(name) : name
    if (path && !/node_modules|^node:/.test(path) && !resolve(path).startsWith(own)) {
      return ` (${relative('.', path)}:${line})`
    }
  }
  return ''
}
