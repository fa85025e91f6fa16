import { existsSync } from 'node:fs'
import { createRequire } from 'node:module'
import { relative, resolve } from 'node:path'
import { createJiti } from 'jiti'
import { messageOf, WakelogError } from '../protocol/errors.js'
import { isObject } from '../protocol/json.js'
import type { AgentsConfig } from '../runtime/config.js'

const usualNames = ['ts', 'mts', 'js', 'mjs'].map((extension) => `agents.config.${extension}`)

export function findConfig(given: string | undefined): string | undefined {
  if (given === undefined || existsSync(given)) return given ?? usualNames.find(existsSync)
  throw new WakelogError('INVALID_CONFIG', `There is no config file ${given}. Check the path.`)
}

/** Loads TypeScript or JavaScript with no build step. */
export async function loadConfig(file: string): Promise<AgentsConfig> {
  const jiti = createJiti(import.meta.url, { alias: ownEntries(), interopDefault: false })
  let loaded: { default?: unknown }
  try {
    loaded = await jiti.import(resolve(file))
  } catch (error) {
    const cause = messageOf(error)
      .replace(/\nRequire stack:[^]*/, '')
      .trim()
      .replace(/\.$/, '')
    const message = `${file} could not be loaded: ${cause}${placeOf(error)}. Mend it and start again.`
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
  const { exports } = require('wakelog/package.json') as { exports: object }
  const names = Object.keys(exports).map((entry) => `wakelog${entry.slice(1)}`)
  return Object.fromEntries(names.map((name) => [name, require.resolve(name)]))
}

/** The first line of the user's own code in a stack. */
function placeOf(error: unknown): string {
  const own = new URL('..', import.meta.url).pathname
  const frames = error instanceof Error ? (error.stack?.split('\n') ?? []) : []
  for (const frame of frames) {
    const [, path, line] = /^\s+at (?:.*\()?(?:file:\/\/)?(.+?):(\d+):\d+\)?$/.exec(frame) ?? []
    if (path && !/node_modules|^node:/.test(path) && !path.startsWith(own)) {
      return ` (${relative('.', path)}:${line})`
    }
  }
  return ''
}
