import { fork, type ChildProcess, type ForkOptions } from 'node:child_process'
import { givenEnvironment } from './env-file.js'
import { manifest, ownPath } from './own-package.js'

/** Runs one of the hidden commands. Its job goes by message, so no token shows among the arguments. */
export function forkCommand(name: string, job: object, options: ForkOptions = {}): ChildProcess {
  // A detached supervisor has no console, so Windows would open a window for its child.
  const defaults = { env: givenEnvironment, windowsHide: true }
  const child = fork(ownPath(manifest.bin.agents), [name], { ...defaults, ...options })
  child.send(job, () => {})
  return child
}
