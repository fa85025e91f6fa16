import type { Clock } from '../../../support/clock.js'
import { defineRoute } from '../../http/route.js'
import { definePlugin } from '../../plugins/plugin.js'
import type { Store } from '../../store/store.js'
import { writeBackup } from './format.js'

/** A backup holds a snapshot of the store open, so a caller that stalls this long is cut off. */
const STALLED_MS = 600_000

export const backup = definePlugin({
  name: 'backup',
  routes: ({ store, clock }) => [
    defineRoute('GET /v1/backup', {
      id: 'getBackup',
      summary: 'A backup of all data.',
      reply: '*/*',
      handler: ({ c }) =>
        c.body(backupStream(store, clock), 200, {
          'Content-Type': 'application/gzip',
          'Cache-Control': 'no-store',
        }),
    }),
  ],
})

function backupStream(store: Store, clock: Clock): ReadableStream<Uint8Array> {
  let bytes: AsyncIterator<Uint8Array> | undefined
  let disarm: (() => void) | undefined
  let isOver = false

  async function end(): Promise<void> {
    isOver = true
    disarm?.()
    await bytes?.return?.()
  }

  return new ReadableStream<Uint8Array>(
    {
      async pull(controller) {
        disarm?.()
        bytes ??= writeBackup(store.dump(), clock.now())[Symbol.asyncIterator]()
        const next = await bytes.next()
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
}
