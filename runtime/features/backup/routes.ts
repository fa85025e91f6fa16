import { Hono } from 'hono'
import type { RouteEnv } from '../../http/input.js'
import type { Services } from '../../http/services.js'

/** A backup holds on to its moment of the store, which a caller that stops reading must not. */
const STALLED_MS = 600_000

export function backupRoutes({ backup, clock }: Services): Hono<RouteEnv> {
  return new Hono<RouteEnv>().get('/backup', (c) => {
    let bytes: AsyncIterator<Uint8Array> | undefined
    let disarm: (() => void) | undefined
    let isOver = false

    async function end(): Promise<void> {
      isOver = true
      disarm?.()
      await bytes?.return?.()
    }

    const body = new ReadableStream<Uint8Array>(
      {
        async pull(controller) {
          disarm?.()
          const next = await (bytes ??= backup()[Symbol.asyncIterator]()).next()
          if (isOver) return
          if (next.done) return controller.close()
          controller.enqueue(next.value)
          disarm = clock.at(clock.now() + STALLED_MS, () => {
            controller.error(new Error('The caller stopped reading a backup.'))
            void end()
          })
        },
        cancel: end,
      },
      { highWaterMark: 0 },
    )
    return c.body(body, 200, { 'Content-Type': 'application/gzip', 'Cache-Control': 'no-store' })
  })
}
