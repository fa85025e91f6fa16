import { existsSync } from 'node:fs'
import { dirname, join, relative, resolve } from 'node:path'
import { WakelogError } from '../protocol/errors.js'

export const configNames = ['ts', 'mts', 'js', 'mjs'].map((ending) => `agents.config.${ending}`)

/** The file that is named, or else the one in the working directory. */
export function findConfig(given?: string): string | undefined {
  if (given === undefined || existsSync(given)) return given ?? configNames.find(existsSync)
  throw new WakelogError('INVALID_CONFIG', `There is no config file ${given}. Check the path.`)
}

/**
 * Advice for a folder with no config. One in a parent folder is suggested but not loaded, since the
 * data, `.env` and the tools all go by the working directory.
 */
export function configRemedy(folder = resolve()): string {
  const parent = dirname(folder)
  if (parent === folder) return '"agents init" makes a project.'
  const found = configNames.map((name) => join(parent, name)).find(existsSync)
  return found ? `To use ${relative('.', found)}, run this in its folder.` : configRemedy(parent)
}
