/** The process that makes the dry runs of `agents check`, and reports over IPC. */
import { once } from 'node:events'
import { messageOf } from '../../protocol/errors.js'
import { checkWakes, type Progress } from '../../runtime/check.js'
import { resolveLimits } from '../../protocol/limits.js'
import { connectTo } from '../connect.js'
import { loadEnvFile } from '../env-file.js'
import { loadConfigWithBuild } from '../load-config.js'
import { withFlags } from '../serve/settings.js'
import { oneLine, say } from '../terminal.js'
import type { CheckJob, Message } from './check-process.js'

const HEARTBEAT_MS = 100

export async function checkForParent(): Promise<void> {
  process.on('disconnect', () => process.exit())
  const [job] = (await once(process, 'message')) as [CheckJob]
  outliveStrayErrors()

  let progress: Progress = { done: 0 }
  try {
    await loadEnvFile(() => {})
    const config = withFlags(await loadConfigWithBuild(job.file), {})
    const { replayMs } = resolveLimits(config.limits)
    const beat = () => send({ kind: 'progress', progress, replayMs })
    // The parent's watch begins with the first beat, so a config may take its time to load.
    await new Promise<void>((sent) => send({ kind: 'progress', progress, replayMs }, sent))
    setInterval(beat, HEARTBEAT_MS)

    const onProgress = (now: Progress) => void (progress = now)
    const client = connectTo(job.server, { patient: true })
    send({ kind: 'done', report: await checkWakes(config, client, { type: job.type, onProgress }) })
  } catch (error) {
    send({ kind: 'failed', message: messageOf(error) })
  }
}

function send(message: Message, then = () => {}): void {
  process.send?.(message, undefined, undefined, then)
}

/** Plain code runs here, and may leave a timer that throws or a promise that nobody awaits. */
function outliveStrayErrors(): void {
  let hasWarned = false
  function warn(error: unknown): void {
    if (!hasWarned)
      say(`warning: the app's code left an error uncaught: ${oneLine(messageOf(error))}`)
    hasWarned = true
  }
  process.on('uncaughtException', warn).on('unhandledRejection', warn)
}
