import { expect } from 'vitest'
import { registryOf, startRuntime } from './runtimes.js'

/** A runtime in which `/job/a` has been sent one message, and has come to rest. */
export async function startJob(job, { others = {}, payload = null, spawns = [], ...options } = {}) {
  const runtime = startRuntime({ job, ...others }, options)
  for (const url of spawns) await runtime.spawn(url)
  const id = await runtime.post('/job/a', payload)
  await runtime.settle()
  return {
    ...runtime,
    id,
    deploy: (next, downtime?) =>
      runtime.restart({ registry: registryOf({ job: next, ...others }), downtime }),
    /** Answers every open request, and lets the work settle. */
    async approve() {
      for (const request of await runtime.requests())
        await runtime.answer(request.id, { approved: true })
      await runtime.settle()
    },
    ended: () => runtime.outcome('/job/a', id),
    /** Waits until the entity is paused, and gives the reason. */
    async paused() {
      const status = async () => (await runtime.get('/job/a')).status
      await expect.poll(status, { timeout: 20_000 }).toBe('paused')
      return (await runtime.get('/job/a')).pausedBy
    },
    warnings: async () =>
      ((await runtime.rows('/job/a', 'runtimeWarnings')) ?? []).map(({ message }) => message),
  }
}
