import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { text } from 'node:stream/consumers'
import { WakelogError } from '../../protocol/errors.js'
import { say } from '../terminal.js'

/** Variables that a parent npm or npx has set for its own project, which would mislead this one. */
const OUTER =
  /^npm_(config_(local_prefix|workspaces?|package|call|global|omit|dry_run|pack_destination)|package_.*)$/i

/** npm's own output is shown only if it fails. */
export async function runNpm(command: 'install' | 'pack', cwd: string): Promise<void> {
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !OUTER.test(name)))
  // On Windows npm is a script that only a shell can run. No text of the user's is on this line.
  const npm = spawn(`npm ${command} --include=dev --no-audit --no-fund`, {
    cwd,
    env,
    shell: true,
    stdio: ['ignore', 'ignore', 'pipe'],
  })
  const [stderr] = await Promise.all([text(npm.stderr), once(npm, 'close')])
  if (npm.exitCode === 0) return
  say(stderr.trimEnd())
  throw new WakelogError('INVALID_CONFIG', `"npm ${command}" has failed, as it says above.`)
}
