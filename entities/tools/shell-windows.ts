/** Commands on Windows, in the bash of Git for Windows or of MSYS2. */
import { spawn } from 'node:child_process'
import { existsSync } from 'node:fs'
import { isAbsolute, join, sep } from 'node:path'
import { taskkill, windowsFolder } from '../../support/processes.js'
import { refusal } from './calls.js'
import type { Command, Running } from './shell.js'

/**
 * The command is passed in a variable, since this bash strips backslashes from arguments. It
 * inherits only the three standard pipes, so the watchdog waits for stdin to close.
 */
const LAUNCHER = `set -- "$WAKELOG_COMMAND"; unset WAKELOG_COMMAND
exec 3<&0 </dev/null 2>&1
( (read -r _ <&3; kill -KILL -- -$$) >/dev/null 2>&1 & )
exec "$BASH" -c "$1" bash 3<&-`

/**
 * `taskkill` follows Windows' own process tree, which breaks where bash starts an MSYS program. The
 * launcher's watchdog kills those by their MSYS process group.
 */
export function startOnWindows({ command, cwd, env }: Command): Running {
  const child = spawn(findBash(env.PATH ?? '', windowsFolder()), ['--norc', '-c', LAUNCHER], {
    cwd,
    env: { ...env, WAKELOG_COMMAND: command },
    stdio: ['pipe', 'pipe', 'ignore'],
    windowsHide: true,
  })

  return {
    child,
    terminate: () => taskkill(child),
    kill() {
      child.stdin.destroy()
      child.kill('SIGKILL')
    },
  }
}

/** The `bash.exe` that comes with Windows starts WSL, whose paths and processes are not ours. */
function findBash(path: string, system: string): string {
  const isWindowsOwn = (folder: string) =>
    (folder + sep).toLowerCase().startsWith(join(system, sep).toLowerCase()) ||
    /[\\/]WindowsApps[\\/]?$/i.test(folder)
  const folders = path
    .split(';')
    .map((folder) => folder.replaceAll('"', ''))
    .filter((folder) => isAbsolute(folder) && !isWindowsOwn(folder))
  // Git's installer puts only its folder `cmd` on the path.
  const besideGit = folders
    .filter((folder) => existsSync(join(folder, 'git.exe')))
    .map((folder) => join(folder, '..', 'bin'))

  const found = [...folders, ...besideGit]
    .map((folder) => join(folder, 'bash.exe'))
    .find(existsSync)
  if (found) return found
  throw refusal(
    'There is no bash on the Path of the server. Install Git for Windows, which has one.',
  )
}
