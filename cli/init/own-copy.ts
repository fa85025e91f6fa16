import { cp, mkdtemp, readdir, readFile, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { manifest, ownPath } from '../own-package.js'
import { runNpm } from './npm.js'

/**
 * The running copy of Wakelog, as a tarball. A link to it would break when a checkout moves or npx
 * clears its cache, and would bring the checkout's React along as a second one.
 */
export async function packOwnCopy(): Promise<Buffer> {
  const stage = await mkdtemp(join(tmpdir(), 'wakelog-'))
  try {
    for (const name of await readdir(ownPath())) {
      if (manifest.files.includes(name) || /^(README|LICENSE)/.test(name))
        await cp(ownPath(name), join(stage, name), { recursive: true })
    }
    // npm would run "prepare", which an installed copy has no sources for.
    await writeFile(
      join(stage, 'package.json'),
      JSON.stringify({ ...manifest, scripts: {} }, null, 2),
    )
    await runNpm('pack', stage)
    return await readFile(join(stage, `wakelog-${manifest.version}.tgz`))
  } finally {
    await rm(stage, { recursive: true, force: true })
  }
}
