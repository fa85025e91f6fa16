/** A server in this process. */
import type { AgentsConfig } from '../../runtime/config.js'
import { createServer } from '../../runtime/node-server.js'
import { print } from '../terminal.js'
import { stopOnSignal } from './signals.js'

export function serveHere(config: AgentsConfig): Promise<string> {
  const onListening = (url: string) => print(`Wakelog is listening on ${url}`)
  const server = createServer(config, { ownsProcess: true, onListening })
  stopOnSignal(() => server.stop())
  return server.start()
}
