import { isTransient } from '../../../client/transport.js'
import { sleep, systemClock } from '../../../support/clock.js'
import { deferred } from '../../../support/deferred.js'
import { doubled, jittered } from '../../../support/retry.js'
import { toFailure } from '../../../protocol/errors.js'
import type { Worker } from './worker.js'

const LONGEST_PAUSE_MS = 2000

/**
 * Keeps one connection open until the signal fires. Resolves once the first is open, and rejects if
 * the server refuses that one. A server that is only away is waited for.
 */
export function stayConnected(worker: Worker, signal: AbortSignal): Promise<void> {
  const started = deferred()
  const { logger } = worker

  async function loop(): Promise<void> {
    let hasConnected = false
    let lastFault: string | undefined
    for (let failures = 0; !signal.aborted; failures++) {
      try {
        const { connection } = await worker.connect()
        if (signal.aborted) return await connection.leave()
        if (lastFault) logger.info({}, 'The worker is connected to the server.')
        hasConnected = true
        failures = 0
        started.resolve()

        lastFault = await connection.closed
        if (!signal.aborted) logger.warn({ reason: lastFault }, 'The worker has lost the server.')
      } catch (error) {
        if (signal.aborted) return
        if (!hasConnected && !isTransient(error)) throw error
        const { code, message } = toFailure(error, 'INTERNAL')
        if (code !== lastFault)
          logger.warn({ code, error: message }, 'The worker cannot connect, and keeps trying.')
        lastFault = code
      }
      await sleep(systemClock, jittered(doubled(50, failures, LONGEST_PAUSE_MS)), signal)
    }
  }

  loop().then(() => started.resolve(), started.reject)
  return started.promise
}
