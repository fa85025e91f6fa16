import { expect } from 'vitest'
import { startServer } from './runtimes.js'

/** A server on which `/job/b` and `/job/c` wait for the shared key `search`. */
export async function startLimited() {
  const limit = { key: 'search', rate: '1/1d', shared: true }
  const server = await startServer({ job: (ctx) => ctx.step('call', () => {}, { limit }) })
  await server.call('/job/a')
  for (const url of ['/job/b', '/job/c']) {
    await server.post(url)
    await expect.poll(async () => (await server.get(url)).status).toBe('waiting')
  }
  return server
}
