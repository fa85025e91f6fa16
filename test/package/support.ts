import { rmSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { root } from '../support/folders.js'

/** Gives a project that was installed without scripts the checkout's compiled SQLite driver. */
export function lendDriver(app) {
  const driver = 'node_modules/better-sqlite3'
  rmSync(join(app, driver), { recursive: true })
  symlinkSync(join(root, driver), join(app, driver))
}
