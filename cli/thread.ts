/** The entry of a thread that runs handlers: it loads the config as `agents start` does. */
import { workerData } from 'node:worker_threads'
import { localHandlers } from '../runtime/assemble.js'
import { runners } from '../runtime/features/runners/plugin.js'
import { tracing } from '../runtime/features/tracing/plugin.js'
import { settingsOf, type ThreadConfig } from '../runtime/thread-config.js'
import type { ThreadData } from '../runtime/workers/threads/protocol.js'
import { serveInThread } from '../runtime/workers/threads/thread/serve.js'
import { systemClock } from '../support/clock.js'
import { loadUsualConfig, sourceFilesOf } from './load-config.js'
import { statOf } from './source/code-under.js'

const data = workerData as ThreadData<ThreadConfig>
const { file, readAt } = data.config

await serveInThread(data, async (host) => {
  const settings = settingsOf(data.config, file ? await loadUsualConfig(file) : {})

  // A replay trusts a build's name, so newer code must not run under the server's.
  const changed = file && sourceFilesOf(file).find(isNewer)
  if (changed) {
    settings.build = undefined
    const message =
      'The code has changed since the server started, and a new thread runs the new code. Restart the server.'
    host.logger.warn({ file: changed }, message)
  }
  const plugins = [tracing, runners(settings.runnerTools), ...(settings.plugins ?? [])]
  return localHandlers(settings, plugins, { ...host, clock: systemClock })
})

function isNewer(path: string): boolean {
  const writtenAt = statOf(path)?.ctimeMs ?? 0
  return writtenAt > readAt + 1 && writtenAt <= Date.now() + 1
}
