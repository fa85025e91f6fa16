import { expect, test } from 'vitest'
import { createAgentsClient } from 'wakelog'
import { never, onMessage, range, startServer } from '../../../support/runtimes.js'
import { startWorker } from '../../../support/workers.js'

test('each caller sees only the queue that is theirs, and one with no token sees none', async () => {
  const narrow = onMessage(never, { concurrency: 1 })
  const server = await startServer({ narrow }, { token: 'a-token', limits: { shutdownMs: 0 } })
  const tokenOf = async (workspace, rest = {}) =>
    (await server.createToken({ workspace, scopes: ['read', 'send'], ...rest })).token
  const clientOf = (token) => createAgentsClient({ baseUrl: server.url, token })
  const [acme, other] = [await tokenOf('acme'), await tokenOf('other')]
  for (const id of range(4)) await clientOf(acme).send(`/narrow/${id}`, null, { spawn: true })
  for (const id of range(2)) await server.post(`/narrow/${id}`)

  const queued = [{ type: 'narrow', reason: 'concurrency', entities: 3 }]
  await expect.poll(() => clientOf(acme).queue()).toEqual(queued)
  expect(await clientOf(other).queue()).toEqual([])

  const health = async (token) => (await clientOf(token).fetch('/health')).json()
  await expect.poll(() => health('a-token')).toEqual({ status: 'ok', queued: { concurrency: 4 } })
  expect(await health(acme)).toEqual({ status: 'ok', queued: { concurrency: 3 } })
  const narrower = [{ prefix: '/narrow/0' }, { scopes: ['send'] }].map((rest) =>
    tokenOf('acme', rest),
  )
  for (const token of [other, 'wrong', ...(await Promise.all(narrower))])
    expect(await health(token)).toEqual({ status: 'ok' })
  expect((await server.http('GET', '/health')).body).toEqual({ status: 'ok' })

  expect(await (await server.fetch('/metrics')).text()).toContain(
    'wakelog_queued_entities{workspace="acme",type="narrow",reason="concurrency"} 3\n',
  )
})

test('work for a type whose worker is away shows as that, until one comes', async () => {
  const server = await startServer({})
  const types = { remote: () => 'here' }
  await (await startWorker(server, types)).stop()
  const id = await server.post('/remote/a')
  const health = async () => (await server.http('GET', '/health')).body
  await expect.poll(health).toEqual({ status: 'ok', queued: { worker: 1 } })

  await startWorker(server, types)
  expect((await server.outcome('/remote/a', id)).result).toBe('here')
  expect(await health()).toEqual({ status: 'ok' })
})

test('waiters for a permit are counted by key, and only the operator sees a shared one', async () => {
  const job = (ctx, payload) =>
    ctx.step('call', () => {}, { limit: { key: payload, rate: '1/1d', shared: payload === 'all' } })
  const server = await startServer({ job: onMessage(job) }, { token: 'a-token' })
  const { token } = await server.createToken({ workspace: 'acme', scopes: ['read', 'send'] })
  const acme = createAgentsClient({ baseUrl: server.url, token })
  for (const [id, key] of ['own', 'own', 'own', 'all', 'all'].entries())
    await acme.send(`/job/${id}`, key, { spawn: true })

  await expect.poll(() => acme.queue()).toEqual([{ key: 'own', reason: 'limit', entities: 2 }])
  await expect.poll(() => server.queue()).toEqual([{ key: 'all', reason: 'limit', entities: 1 }])
  expect(await (await server.fetch('/health')).json()).toEqual({
    status: 'ok',
    queued: { limit: 3 },
  })
  expect(await (await server.fetch('/metrics')).text()).toContain(
    'wakelog_queued_entities{workspace="acme",key="own",reason="limit"} 2\n',
  )
})
