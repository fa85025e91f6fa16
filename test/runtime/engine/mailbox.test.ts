import { expect, test } from 'vitest'
import {
  count,
  gate,
  never,
  onMessage,
  range,
  registryOf,
  startRuntime,
} from '../../support/runtimes.js'

const counter = (ctx) => count(ctx)

test('each message is one handler call, in order, and calls never overlap', async () => {
  const seen = []
  let inside = 0
  const runtime = startRuntime({
    async slow(_, number) {
      seen.push([number, ++inside])
      await new Promise(setImmediate)
      inside--
    },
  })
  await runtime.spawn('/slow/a')
  await Promise.all(range(200).map((number) => runtime.send('/slow/a', number)))
  await runtime.settle()

  const arrived = (await runtime.rows('/slow/a', 'inbox')).map(({ payload }) => payload)
  expect(arrived).toHaveLength(200)
  expect(seen).toEqual(arrived.map((number) => [number, 1]))
})

test('a repeated idempotency key gives the first outcome, also at once and after a restart', async () => {
  const runtime = startRuntime({ counter })
  const ask = (payload?) => runtime.call('/counter/a', payload, { idempotencyKey: 'k' })
  const first = { id: 'k', status: 'completed', result: 1 }

  expect(await Promise.all([ask(), ask(), ask()])).toEqual([first, first, first])
  await runtime.restart()
  expect(await ask('something else')).toEqual(first)
  expect(await runtime.rows('/counter/a', 'inbox')).toHaveLength(1)
})

test('a throw rolls everything back, records the error, and the next message is handled', async () => {
  const runtime = startRuntime({
    counter,
    risky(ctx, fails) {
      ctx.send('/counter/a')
      ctx.setTag('last', String(fails))
      const value = count(ctx)
      if (fails) ctx.stop()
      if (fails) throw new Error('No luck')
      return value
    },
  })
  await runtime.spawn('/counter/a')

  const error = { code: 'HANDLER_FAILED', message: 'No luck' }
  expect(await runtime.call('/risky/a', true)).toMatchObject({ status: 'failed', error })
  expect(await runtime.get('/risky/a')).toMatchObject({ status: 'idle', tags: {} })
  expect(await runtime.call('/risky/a', false)).toMatchObject({ status: 'completed', result: 1 })
  await runtime.settle()
  expect(await runtime.rows('/counter/a')).toEqual([{ key: 'n', value: 1 }])
  expect(await runtime.rows('/risky/a', 'errors')).toMatchObject([
    { error_code: error.code, message: 'No luck' },
  ])
})

test('a message is acknowledged while the handler is still busy, and shows as queued', async () => {
  const door = gate()
  const runtime = startRuntime({ slow: (ctx) => ctx.step('work', door.pass) })
  const first = await runtime.post('/slow/a')
  await door.reached
  const second = await runtime.post('/slow/a')

  expect(await runtime.get('/slow/a')).toMatchObject({ status: 'running', queued: 1 })
  expect((await runtime.peek('/slow/a', first)).status).toBe('running')
  expect((await runtime.peek('/slow/a', second)).status).toBe('queued')
  door.open()
  expect((await runtime.outcome('/slow/a', second)).status).toBe('completed')
})

test('a send that cannot be delivered leaves the sender an error row, and its wake stands', async () => {
  const runtime = startRuntime({
    strict: onMessage(() => {}, { inboxSchemas: { n: { type: 'number' } } }),
    sender: (ctx) =>
      ['/strict/missing', '/strict/stopped', '/strict/a'].forEach((url) => ctx.send(url, 'text')),
  })
  await runtime.spawn('/strict/a')
  await runtime.spawn('/strict/stopped')
  await runtime.kill('/strict/stopped')

  expect((await runtime.call('/sender/a')).status).toBe('completed')
  const codes = (await runtime.rows('/sender/a', 'errors')).map((row) => row.error_code)
  expect(codes).toEqual(['ENTITY_NOT_FOUND', 'ENTITY_STOPPED', 'SCHEMA_VALIDATION_FAILED'])
})

test('an entity can send to itself, and the receiver learns the sender', async () => {
  const runtime = startRuntime({
    loop: (ctx, left) => left > 0 && ctx.send(ctx.entityUrl, left - 1, { type: 'again' }),
  })
  await runtime.post('/loop/a', 2)
  await runtime.settle()

  expect(await runtime.rows('/loop/a', 'inbox')).toMatchObject([
    { from: 'user', payload: 2, message_type: 'message' },
    { from: '/loop/a', payload: 1, message_type: 'again' },
    { from: '/loop/a', payload: 0 },
  ])
})

test('killing an entity cancels its work, fires its signal and fences its writes', async () => {
  const door = gate()
  let signal
  const runtime = startRuntime({
    async slow(ctx) {
      signal = ctx.signal
      await door.pass()
      count(ctx)
    },
  })
  const ids = [await runtime.post('/slow/a'), await runtime.post('/slow/a')]
  await door.reached
  await runtime.kill('/slow/a')
  door.open()
  await runtime.settle()

  expect(signal.aborted).toBe(true)
  for (const id of ids) expect((await runtime.peek('/slow/a', id)).status).toBe('cancelled')
  expect(await runtime.rows('/slow/a')).toEqual([])
  await expect(runtime.send('/slow/a')).rejects.toMatchObject({
    code: 'ENTITY_STOPPED',
    status: 410,
  })
})

test('a purged id starts afresh, before and after a restart', async () => {
  const runtime = startRuntime({ counter })
  await runtime.call('/counter/a', 'old', { idempotencyKey: 'k' })
  await runtime.kill('/counter/a', { purge: true })

  expect((await runtime.call('/counter/a', 'hi', { idempotencyKey: 'k' })).result).toBe(1)
  await runtime.restart()
  expect((await runtime.call('/counter/a', 'again')).result).toBe(2)
  expect((await runtime.rows('/counter/a', 'inbox')).map(({ payload }) => payload)).toEqual([
    'hi',
    'again',
  ])
})

test('ctx.stop ends the entity once its wake has replied', async () => {
  const runtime = startRuntime({
    async once(ctx) {
      ctx.stop('done')
      return ctx.step('last', () => 'goodbye')
    },
  })
  expect(await runtime.call('/once/a')).toMatchObject({ status: 'completed', result: 'goodbye' })
  expect(await runtime.rows('/once/a', 'entityStopped')).toMatchObject([{ reason: 'done' }])
  expect((await runtime.get('/once/a')).status).toBe('stopped')
})

test.each([
  ['mailbox', 2],
  ['mailboxBytes', 100],
])('a mailbox past limits.%s refuses, and names the limit', async (name, limit) => {
  const runtime = startRuntime({ stuck: never }, { limits: { [name]: limit } })
  const send = () => runtime.post('/stuck/a', 'x'.repeat(60))
  await send()
  await send()

  await expect(send()).rejects.toMatchObject({
    code: 'MAILBOX_FULL',
    message: expect.stringContaining(`limits.${name} `),
  })
  expect(await runtime.rows('/stuck/a', 'inbox')).toHaveLength(2)
})

test.each([
  ['the limit on handlers', { limits: { handlers: 3 } }, {}],
  ["a type's concurrency", {}, { concurrency: 3 }],
])('no more handlers run at once than %s allows', async (_, options, definition) => {
  let inside = 0
  let most = 0
  const filled = gate()
  const handle = async () => {
    most = Math.max(most, ++inside)
    if (inside === 3) filled.open()
    await filled.pass()
    for (let turn = 0; turn < 5; turn++) await new Promise(setImmediate)
    inside--
  }
  const runtime = startRuntime({ busy: onMessage(handle, definition) }, options)
  const outcomes = await Promise.all(range(30).map((id) => runtime.call(`/busy/${id}`)))

  expect(outcomes.every(({ status }) => status === 'completed')).toBe(true)
  expect(most).toBe(3)
})

test('mail for a type that is not registered waits, visibly, until it is', async () => {
  const runtime = startRuntime({ counter })
  await runtime.call('/counter/a')
  await runtime.restart({ registry: registryOf({}) })
  const { id } = await runtime.send('/counter/a')
  await runtime.settle()
  expect(await runtime.get('/counter/a')).toMatchObject({ status: 'waiting', queued: 1 })

  await runtime.restart({ registry: registryOf({ counter }) })
  expect((await runtime.outcome('/counter/a', id)).result).toBe(2)
})

test("a target's slow or throwing schema holds up only the sender", async () => {
  const checking = gate()
  const schema = {
    '~standard': {
      validate: () => checking.pass().then(() => Promise.reject(new Error('Offline'))),
    },
  }
  const runtime = startRuntime({
    counter,
    picky: onMessage(counter, { inboxSchemas: { message: schema } }),
    sender: (ctx) => ctx.send('/picky/a'),
  })
  await runtime.spawn('/picky/a')
  const sending = runtime.call('/sender/a')
  await checking.reached

  expect((await runtime.call('/counter/a')).result).toBe(1)
  checking.open()
  expect((await sending).status).toBe('completed')
  expect(await runtime.rows('/sender/a', 'errors')).toMatchObject([
    { message: expect.stringContaining('Offline') },
  ])
})
