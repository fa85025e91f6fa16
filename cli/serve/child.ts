/** The server as a child process, which its supervisor controls over IPC. */
import { once } from 'node:events'
import { Session } from 'node:inspector'
import { createRequire } from 'node:module'
import { isAbsolute, sep } from 'node:path'
import { fileURLToPath } from 'node:url'
import { messageOf } from '../../protocol/errors.js'
import { resolveLimits } from '../../protocol/limits.js'
import { resolveConfig } from '../../runtime/config.js'
import { createServer } from '../../runtime/node-server.js'
import { serverOf } from '../connect.js'
import { loadEnvFile } from '../env-file.js'
import { loadConfigWithBuild } from '../load-config.js'
import { ownPath } from '../own-package.js'
import type { Job, Report } from './server-process.js'
import { withFlags } from './settings.js'

/** Receives a job, loads the code, starts when told to, and stops when the IPC channel closes. */
export async function serveForSupervisor(): Promise<void> {
  let server: ReturnType<typeof createServer> | undefined
  const stop = () => void Promise.resolve(server?.stop()).finally(() => process.exit())
  // A terminal's Ctrl-C comes here too. It is for the supervisor to act on.
  process
    .on('SIGINT', () => {})
    .on('SIGTERM', stop)
    .on('disconnect', stop)

  try {
    const [job] = (await once(process, 'message')) as [Job]
    const reportData = job.watch ? reportLoadedFiles() : undefined
    await loadEnvFile()
    // A file that is imported only later is watched too, or its new code would run as the old build.
    const loaded = await loadConfigWithBuild(job.file, ({ files = [] }) => {
      if (job.watch) for (const file of files) report({ kind: 'file', file })
    })
    const config = withFlags(loaded, job.flags)
    reportData?.()

    if (config.port === 0) config.port = job.lastPort ?? 0
    // With `auth` and no token, one is made up, and the supervisor needs it for its check.
    const token = (config.token = resolveConfig(config).token)
    const onListening = (url: string) => {
      const caller = { ...serverOf({ url }), token }
      report({ kind: 'listening', url, server: config.port === false ? undefined : caller })
    }
    server = createServer(config, { ownsProcess: true, onListening })
    report({ kind: 'loaded', shutdownMs: resolveLimits(config.limits).shutdownMs })
    await once(process, 'message')
    await server.start()
  } catch (error) {
    report({ kind: 'failed', message: messageOf(error) }, () => process.exit(1))
  }
}

function report(message: Report, then = () => {}): void {
  process.send?.(message, undefined, undefined, then)
}

/**
 * Reports each loaded file for `--watch`. The inspector sees every script, whichever loader reads
 * it, but no JSON, so this gives a function that reports those from the `require` cache.
 */
function reportLoadedFiles(): () => void {
  const ownCode = ownPath('dist', sep)
  function note(name: string): void {
    const file = name.startsWith('file:') ? fileURLToPath(name) : name
    if (isAbsolute(file) && !/[\\/]node_modules[\\/]/.test(file) && !file.startsWith(ownCode))
      report({ kind: 'file', file })
  }

  const session = new Session()
  session.connect()
  session.on('Debugger.scriptParsed', ({ params }) => note(params.url))
  session.post('Debugger.enable')
  return () => Object.keys(createRequire(import.meta.url).cache).forEach(note)
}
