import { createServer } from '../../runtime/node-server.js'
import { findConfig, loadConfig } from '../load-config.js'
import { print, say } from '../terminal.js'

interface Options {
  port?: number
  host?: string
  data?: string
  token?: string
}

export async function run(given: string | undefined, options: Options): Promise<void> {
  const file = findConfig(given)
  if (!file) say('There is no agents.config.ts here, so the server has no entity types of yours.')
  const config = file ? await loadConfig(file) : {}

  const flags = {
    port: options.port ?? config.port,
    host: options.host ?? config.host,
    dataDir: options.data ?? config.dataDir,
    token: options.token ?? config.token ?? (process.env.AGENTS_TOKEN || undefined),
  }
  const onListening = (url: string) => print(`Wakelog is listening on ${url}`)
  const server = createServer({ ...config, ...flags }, { ownsProcess: true, onListening })

  let stoppingSince: number | undefined
  function stop(): void {
    // One Ctrl-C can arrive twice, from the terminal and from npm.
    if (stoppingSince !== undefined)
      return void (Date.now() - stoppingSince > 500 && process.exit(1))
    stoppingSince = Date.now()
    say('Stopping once the steps in progress have ended. Press Ctrl-C again to stop now.')
    void server.stop().then(() => process.exit(0))
  }
  process.on('SIGINT', stop).on('SIGTERM', stop)

  await server.start()
}
