/** Ending a child process together with all that it has started, on POSIX and on Windows. */
import { execFile, type ChildProcess } from 'node:child_process'
import { join } from 'node:path'

type Variables = Record<string, string | undefined>

/** Windows takes `Path` and `PATH` for one variable. In upper case, either overrides the other. */
export function normaliseEnv(env: Variables = {}): Variables {
  if (process.platform !== 'win32') return env
  return Object.fromEntries(Object.entries(env).map(([name, value]) => [name.toUpperCase(), value]))
}

/** Signals the process group that a detached child leads. False if the group has no process left. */
export function signalGroup({ pid }: ChildProcess, signal: NodeJS.Signals | 0): boolean {
  try {
    return pid !== undefined && process.kill(-pid, signal)
  } catch {
    return false
  }
}

export const hasExited = (child: ChildProcess): boolean =>
  child.exitCode !== null || child.signalCode !== null

export const windowsFolder = (): string => process.env.SystemRoot ?? 'C:\\Windows'

/** Kills a process tree on Windows, which needs its root alive. Resolves even if `taskkill` fails. */
export async function taskkill(child: ChildProcess): Promise<void> {
  // The id of a process that has exited may be another's by now.
  if (hasExited(child)) return
  const program = join(windowsFolder(), 'System32', 'taskkill.exe')
  const args = ['/pid', String(child.pid), '/t', '/f']
  await new Promise((done) => execFile(program, args, { windowsHide: true, timeout: 10_000 }, done))
}
