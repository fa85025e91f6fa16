import { hasCode } from '../../../protocol/errors.js'
import { FRAME_LENGTH } from '../../../protocol/work/rpc-endpoint.js'
import { defineRoute, type Route } from '../../http/route.js'
import { acceptSocket, type Socket } from '../../http/sockets/sockets.js'
import type { Workers } from './workers.js'

const CONFIRM_MS = 1000

export const workerRoute = (workers: Pick<Workers, 'accept'>): Route =>
  defineRoute('GET /v1/workers', {
    id: 'connectWorker',
    summary: "A remote worker's WebSocket.",
    scope: 'worker',
    statuses: [101],
    handler: ({ c }) =>
      acceptSocket(c, { frameBytes: 4 * FRAME_LENGTH }, (socket) => {
        closeWhenRefused(socket, c.get('confirm'))
        workers.accept(c.get('workspace'), socket)
      }),
  })

/** A token that has expired or is revoked ends the connection. A store that is away does not. */
function closeWhenRefused(socket: Socket, confirm: () => Promise<void>): void {
  const onError = (error: unknown) => {
    if (hasCode(error, 'UNAUTHORIZED', 'FORBIDDEN')) socket.close(error.message)
  }
  const timer = setInterval(() => void confirm().catch(onError), CONFIRM_MS).unref()
  socket.closed.addEventListener('abort', () => clearInterval(timer))
}
