import { expect, test } from 'vitest'
import { agentType } from '../../support/agents.js'
import { startModelServer } from '../../support/model-server/index.js'
import { onMessage, range, startRuntime, startServer } from '../../support/runtimes.js'

const broken = (_, payload) => {
  throw new Error(`Broken ${payload}.`)
}
const listed = async (client, query?) => (await client.failures(query)).failures
const messages = async (client, query?) =>
  (await listed(client, query)).map(({ error }) => error.message)

test('a failure is listed until it is retried or dismissed, and again if its retry fails', async () => {
  let isBroken = true
  const runtime = startRuntime({ it: (ctx, payload) => isBroken && broken(ctx, payload) })
  const ids = []
  for (const number of [1, 2, 3]) ids.push((await runtime.call('/it/a', number)).id)
  expect(await messages(runtime)).toEqual(['Broken 3.', 'Broken 2.', 'Broken 1.'])

  await runtime.advance('1s')
  await runtime.retry('/it/a', { id: ids[0] })
  await runtime.settle()
  expect(await listed(runtime)).toMatchObject([
    { entityUrl: '/it/a', id: ids[0], retries: 1, cause: { type: 'message_received', text: '1' } },
    { id: ids[2], retries: 0, retryable: true, answeredSince: false },
    { id: ids[1] },
  ])

  isBroken = false
  await runtime.retry('/it/a', { id: ids[0] })
  await runtime.dismiss('/it/a', ids[1])
  await runtime.dismiss('/it/a', ids[1])
  expect(await messages(runtime)).toEqual(['Broken 3.'])
  await expect(runtime.dismiss('/it/a', 'no')).rejects.toMatchObject({ code: 'MESSAGE_NOT_FOUND' })
  await runtime.retry('/it/a', { id: ids[1] })
  expect((await runtime.outcome('/it/a', ids[1])).status).toBe('completed')

  await runtime.kill('/it/a')
  expect(await listed(runtime)).toMatchObject([{ id: ids[2], retryable: false }])
  await runtime.kill('/it/a', { purge: true })
  expect(await listed(runtime)).toEqual([])
})

test('pages have each failure once, though all are of one moment, and a type narrows them', async () => {
  const runtime = startRuntime({ it: broken, other: broken })
  for (const number of range(40)) await runtime.call(`/it/${number}`, number)
  await runtime.call('/other/a', 'other', { idempotencyKey: '"'.repeat(250) })

  const found = []
  for (let cursor; cursor !== null;) {
    const page = await runtime.failures({ type: 'it', limit: 20, cursor })
    found.push(page.failures.map(({ cause }) => Number(cause.text)))
    cursor = page.cursor
  }
  expect(found).toEqual([range(40).slice(20).reverse(), range(20).reverse()])
  expect(await listed(runtime, { type: 'other' })).toMatchObject([{ id: '"'.repeat(250) }])
  await expect(runtime.failures({ cursor: 'x' })).rejects.toThrow('is not a cursor')
  await expect(runtime.failures({ limit: 1001 })).rejects.toThrow('pageSize')
})

test('a failure names its step, and shows an admin its place and its causes, without secrets', async () => {
  function charge(key) {
    throw new Error('fetch failed', { cause: new Error(`No entry with ${key}.`) })
  }
  const token = 'a-token-for-this-test'
  const server = await startServer(
    { it: (ctx) => ctx.step('charge/card', () => charge(ctx.secrets.key)) },
    { token },
  )
  await server.spawn('/it/a', { secrets: { key: 'a-long-secret' } })
  await server.ask('/it/a')

  const [failure] = await listed(server)
  expect(failure.step).toBe('charge/card')
  expect(failure.stack).toMatch(/at charge .*failures\.test\.ts:\d+/)
  expect(failure.stack).toContain('\nCaused by: No entry with [secret key].')

  const reader = await server.createToken({ scopes: ['read'] })
  const headers = { authorization: `Bearer ${reader.token}` }
  const { body } = await server.http('GET', '/v1/failures', undefined, headers)
  expect(body.failures).toEqual([{ ...failure, stack: undefined }])
})

test('a fork inherits no failure, and retention takes one with its outcome', async () => {
  const runtime = startRuntime({ it: onMessage(broken, { retain: '1h' }) })
  await runtime.call('/it/a', 1)
  await runtime.fork('/it/a', { id: 'b' })
  expect(await listed(runtime)).toMatchObject([{ entityUrl: '/it/a' }])
  await runtime.advance('3h')
  expect((await runtime.get('/it/a')).trimmedTo).toBeGreaterThan(0)
  expect(await listed(runtime)).toEqual([])
})

test('a failed run says when its agent has replied since, and a failure before any run does not', async () => {
  const model = await startModelServer([{ status: 401 }, 'Both.', { status: 401 }])
  const { handler } = agentType(model.config())
  const runtime = startRuntime({
    agent: (ctx, { text }) => (text === 'early' ? broken(ctx, text) : handler(ctx)),
  })
  for (const text of ['early', 'a', 'b', 'c']) await runtime.call('/agent/a', { text })
  expect(await listed(runtime)).toMatchObject([
    { cause: { text: 'c' }, answeredSince: false },
    { cause: { text: 'a' }, answeredSince: true },
    { cause: { text: 'early' }, answeredSince: false },
  ])
})

test('a failure that has been rewound stays listed, with no retry', async () => {
  const runtime = startRuntime({ it: broken })
  await runtime.call('/it/a', 1)
  const { id } = await runtime.call('/it/a', 2)
  await runtime.rewind('/it/a', { to: id })
  expect((await runtime.failures()).failures).toMatchObject([
    { error: { message: 'Broken 2.' }, retryable: false },
    { error: { message: 'Broken 1.' }, retryable: true },
  ])
})
