/** The limit on a thread's heap. */
import { expect } from 'vitest'
import { startThreads } from '../runtime/workers/threads/support.js'

export const threads = {
  async threadBytes(limit, limits) {
    const server = await startThreads({ limits: { ...limits, shutdownMs: 0 } })
    await server.post('/bad/a', { fault: 'hog' })
    const reason = expect.stringContaining(`limits.threadBytes (${limit / 2 ** 20} MiB)`)
    await expect
      .poll(() => server.linesOf(/thread is lost/)[0], { timeout: 60_000 })
      .toMatchObject({ entity: '/bad/a', reason })
    await server.kill('/bad/a')
    expect((await server.call('/counter/a', {})).result.value).toBe(1)
  },
}
