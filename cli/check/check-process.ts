/**
 * Dry runs are made in a child process, because they run the app's plain code. That may write to
 * standard output in any way, leave timers behind, exit, or never yield.
 */
import type { CheckReport, Progress } from '../../runtime/check.js'
import { deferred } from '../../support/deferred.js'
import type { Server } from '../connect.js'
import { forkCommand } from '../fork-command.js'

export interface CheckJob {
  file?: string
  server: Server
  type?: string
}

export type Message =
  | { kind: 'progress'; progress: Progress; replayMs: number }
  | { kind: 'done'; report: CheckReport }
  | { kind: 'failed'; message: string }

interface Options {
  /** Where all that the app prints goes. */
  output: 'stderr' | 'ignore'
  onProgress?: (progress: Progress) => void
  signal?: AbortSignal
}

/** How long past `limits.replayMs` the process may be silent. */
const SLACK_MS = 5000

export async function checkInChild(job: CheckJob, options: Options): Promise<CheckReport> {
  const { output, onProgress, signal } = options
  const ended = deferred<CheckReport>()
  const fail = (message: string) => ended.reject(new Error(message))
  const to = output === 'stderr' ? 2 : output
  const child = forkCommand('__check', job, { stdio: ['ignore', to, to, 'ipc'], signal })
  const kill = () => child.kill('SIGKILL')
  process.on('exit', kill)

  let silence: NodeJS.Timeout | undefined
  child
    .on('error', ended.reject)
    .on('close', (code, killedBy) =>
      fail(
        `The app's code ended the check with ${killedBy ?? `code ${code}`}, before it was done.`,
      ),
    )
    .on('message', (message: Message) => {
      if (message.kind === 'done') return ended.resolve(message.report)
      if (message.kind === 'failed') return fail(message.message)
      onProgress?.(message.progress)
      const limitMs = message.replayMs + SLACK_MS
      const stuck = `The app's code has not yielded for ${Math.round(limitMs / 1000)} s, so the check was stopped. Look for an endless loop in a handler.`
      silence = silence?.refresh() ?? setTimeout(fail, limitMs, stuck)
    })

  try {
    return await ended.promise
  } finally {
    clearTimeout(silence)
    child.removeAllListeners('message')
    process.off('exit', kill)
    kill()
  }
}
