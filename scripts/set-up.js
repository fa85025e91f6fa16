// Installs and builds whatever is missing or out of date, so that `npm start` and `npm test` need
// no other step. It uses nothing but Node.
import { spawnSync } from 'node:child_process'
import { changedAt, goToRoot } from './files.js'

goToRoot()
if (changedAt('node_modules/.package-lock.json') < changedAt('package-lock.json')) {
  console.error('Installing. The SQLite driver may take a minute to compile.')
  const { status } = spawnSync('npm ci --include=dev', { shell: true, stdio: ['ignore', 2, 2] })
  if (status !== 0) process.exit(status ?? 1)
}
await import('./build.js')
