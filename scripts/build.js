// Compiles the package and bundles the console into dist/, unless that is newer than their sources.
import { spawnSync } from 'node:child_process'
import { chmodSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { changedAt, goToRoot } from './files.js'

goToRoot()
const { include } = JSON.parse(readFileSync('tsconfig.json', 'utf8'))
const { exclude } = JSON.parse(readFileSync('tsconfig.build.json', 'utf8'))
const compiled = include.filter((path) => !exclude.includes(path.split('/')[0]))

const settings = ['tsconfig.json', 'tsconfig.build.json', 'package.json', 'package-lock.json']

await build('dist', [...compiled, ...settings, 'scripts'], async () => {
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc')
  const { status } = spawnSync(process.execPath, [tsc, '-p', 'tsconfig.build.json'], {
    stdio: ['ignore', 2, 2],
  })
  if (status !== 0) process.exit(status ?? 1)
  await (await import('./bundle.js')).bundle()
  chmodSync('dist/cli/main.js', 0o755)
})

await build('dist/console', ['console'], async () => {
  // Under a test runner this would be "test", and React's development build would be bundled.
  process.env.NODE_ENV = 'production'
  const vite = await import('vite')
  await vite.build({ root: 'console', logLevel: 'error' })
})

/** Makes a folder anew if any of its sources has changed. */
async function build(folder, sources, make) {
  const stamp = `${folder}/.built`
  if (changedAt(stamp) >= Math.max(...sources.map(changedAt))) return
  // Standard output stays clean for `npm pack --json`.
  console.error(`Building ${folder}.`)
  rmSync(folder, { recursive: true, force: true })
  await make()
  writeFileSync(stamp, '')
}
