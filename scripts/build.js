// Compiles the package into dist/, unless that is newer than every source file.
import { spawnSync } from 'node:child_process'
import { chmodSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { changedAt, goToRoot } from './files.js'

const sources = ['index.ts', 'protocol', 'runtime', 'client', 'cli', 'tsconfig.json']

goToRoot()
if (changedAt('dist/.built') < Math.max(...sources.map(changedAt))) {
  // Standard output stays clean for `npm pack --json`.
  console.error('Building.')
  rmSync('dist', { recursive: true, force: true })
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc')
  const { status } = spawnSync(process.execPath, [tsc, '-p', 'tsconfig.build.json'], {
    stdio: ['ignore', 2, 2],
  })
  if (status !== 0) process.exit(status ?? 1)

  chmodSync('dist/cli/main.js', 0o755)
  writeFileSync('dist/.built', '')
}
