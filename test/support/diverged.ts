import { expect } from 'vitest'
import { range, registryOf, startServer } from './runtimes.js'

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
