import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

export function goToRoot() {
  process.chdir(fileURLToPath(new URL('..', import.meta.url)))
}

/** When a file, or anything in a folder, last changed. It is 0 for one that is missing. */
export function changedAt(path) {
  const stats = statSync(path, { throwIfNoEntry: false })
  if (!stats?.isDirectory()) return stats?.mtimeMs ?? 0
  return Math.max(stats.mtimeMs, ...readdirSync(path).map((name) => changedAt(join(path, name))))
}
