/** The copy of Wakelog that is running. */
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'

export interface Manifest {
  version: string
  engines: { node: string }
  bin: { agents: string }
  files: string[]
  exports: Record<string, unknown>
  dependencies: Record<string, string>
  devDependencies: Record<string, string>
}

const require = createRequire(import.meta.url)

export const manifest = require('wakelog/package.json') as Manifest

export function ownPath(...parts: string[]): string {
  return join(dirname(require.resolve('wakelog/package.json')), ...parts)
}
