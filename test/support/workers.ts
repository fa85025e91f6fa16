import { once } from 'node:events'
import { createServer } from 'node:http'
import { onTestFinished } from 'vitest'
import { createRuntimeHandler } from 'wakelog'
import { recordingLogger, registryOf } from './runtimes.js'

/** A worker in this process that has not started. */
export function makeWorker(server, types, options = {}) {
  const logger = recordingLogger()
  const registry = registryOf(types)
  const handler = createRuntimeHandler({ baseUrl: server.url, registry, logger, ...options })
  onTestFinished(() => handler.stop({ grace: 0 }))
  return Object.assign(handler, { logger })
}

/** A worker in this process that connects outward. */
export async function startWorker(server, types, options = {}) {
  const worker = makeWorker(server, types, options)
  await worker.start()
  return worker
}

/** An app on loopback. Set its `serve` to what answers. */
export async function startEndpoint() {
  const endpoint = { url: '', calls: 0, serve: undefined }
  const app = createServer((request, response) => {
    endpoint.calls++
    endpoint.serve(request, response)
  })
  await once(app.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => app.close().closeAllConnections())
  endpoint.url = `http://127.0.0.1:${app.address().port}/agents`
  return endpoint
}

export const linesOf = ({ logger }, pattern) =>
  logger.lines.filter(({ message }) => pattern.test(message))
