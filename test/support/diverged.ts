import { expect, onTestFinished } from 'vitest'
import { gate, range, registryOf, startServer } from './runtimes.js'

/** A server whose entities `/order/0` and so on are paused, since a deploy has removed their step. */
export async function startDiverged(amount, others = {}) {
  const charges = []
  const order = (hasStep) => async (ctx, payload) => {
    if (payload?.text === 'ping') return 'pong'
    if (hasStep) await ctx.step('charge', () => charges.push(ctx.entityUrl))
    await ctx.request('approval', {})
    return 'shipped'
  }
  const server = await startServer({ order: order(true), ...others })
  await Promise.all(range(amount).map((id) => server.post(`/order/${id}`)))
  await expect.poll(() => server.requests()).toHaveLength(amount)

  await server.restart({ registry: registryOf({ order: order(false), ...others }) })
  await Promise.all(
    (await server.requests()).map(({ id }) => server.answer(id, { approved: true })),
  )
  const paused = async () => (await server.list({ status: 'paused' })).entities
  await expect.poll(paused).toHaveLength(amount)
  return { server, charges }
}

/**
 * A server on which `/job/a` has handled four messages. The replays of "one" and "three" differed.
 * "four" was cancelled twice: one clean-up threw, and the other was abandoned.
 */
export async function startTroubled() {
  const cleaning = gate()
  async function job(ctx, { text }) {
    if (text === 'two') return 'did two'
    if (text === 'four') {
      ctx.onCancel(() => ctx.step('release', cleaning.pass))
      ctx.onCancel(() => Promise.reject(new Error('No refund')))
    } else ctx.state.rows.insert({ key: crypto.randomUUID() })
    await ctx.request('approval', {})
    return `did ${text}`
  }
  const server = await startServer({ job })
  onTestFinished(() => cleaning.open())

  for (const text of ['one', 'two', 'three', 'four']) {
    const id = await server.post('/job/a', { text })
    if (text !== 'two') await expect.poll(() => server.requests()).toHaveLength(1)
    if (text === 'four') break
    if (text !== 'two') await server.restart()
    for (const request of await server.requests())
      await server.answer(request.id, { approved: true })
    await server.outcome('/job/a', id)
  }
  await server.cancel('/job/a')
  await cleaning.reached
  await server.cancel('/job/a')
  return server
}
