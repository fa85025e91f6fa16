/** The port that the server listens on. */
import { createServer, type Server } from 'node:http'
import type { AddressInfo } from 'node:net'
import { getRequestListener } from '@hono/node-server'
import { codeOf, messageOf, WakelogError } from '../../protocol/errors.js'
import { serverUrl } from '../../protocol/api/urls.js'
import { noteConnection } from '../../support/event-loop.js'
import { serveUpgrades, type Fetch } from './sockets/upgrades.js'

/** How long the last responses have to reach their callers at shutdown. */
const CLOSE_GRACE_MS = 1000

export interface Listener {
  url: string
  close(): Promise<void>
}

export async function listen(
  fetch: Fetch,
  { host, port, ownsProcess }: { host: string; port: number; ownsProcess: boolean },
): Promise<Listener> {
  // The adapter is faster with its own Request and Response, which it installs as globals.
  const handle = getRequestListener(fetch, { overrideGlobalObjects: ownsProcess })
  const server = createServer({ keepAliveTimeout: 65_000 }, (request, response) => {
    void handle(request, response)
  })

  server.on('connection', noteConnection)
  const endSockets = serveUpgrades(server, fetch)

  await new Promise<void>((resolve, reject) => {
    server.once('error', (error) => reject(explain(error, host, port)))
    server.listen({ host, port, backlog: 4096 }, resolve)
  })

  return {
    url: serverUrl(host, (server.address() as AddressInfo).port),
    close() {
      endSockets()
      return close(server)
    },
  }
}

async function close(server: Server): Promise<void> {
  const sweep = setInterval(() => server.closeIdleConnections(), 10)
  const deadline = setTimeout(() => server.closeAllConnections(), CLOSE_GRACE_MS)
  await new Promise((resolve) => server.close(resolve))
  clearInterval(sweep)
  clearTimeout(deadline)
}

function explain(error: unknown, host: string, port: number): WakelogError {
  if (codeOf(error) === 'EADDRINUSE') {
    const message = `Port ${port} is in use. Stop what is using it, or choose another with --port.`
    return new WakelogError('PORT_IN_USE', message)
  }
  const message = `Cannot listen on ${host}, port ${port}: ${messageOf(error)}. Choose another with --host or --port.`
  return new WakelogError('INVALID_CONFIG', message)
}
