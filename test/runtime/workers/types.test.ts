import { Type } from '@sinclair/typebox'
import { expect, test } from 'vitest'
import { z } from 'zod'
import { count, onMessage, startServer } from '../../support/runtimes.js'
import { linesOf, makeWorker, startWorker } from '../../support/workers.js'

const greeter = onMessage((ctx, { text }) => `${text}, ${ctx.args.name}`, {
  description: 'Greets.',
  creationSchema: Type.Object({ name: Type.String() }),
  inboxSchemas: { greet: z.object({ text: z.string().refine((text) => text !== 'Boo', 'rude') }) },
})

test('a registered type outlives its worker and a restart, and its mail waits', async () => {
  const server = await startServer({ own: () => {} })
  await makeWorker(server, { greeter }).registerTypes()
  await server.restart()

  expect(await server.types()).toMatchObject([{ name: 'own' }, { description: 'Greets.' }])
  await expect(server.spawn('/greter/a')).rejects.toThrow(/Did you mean "greeter"/)
  await expect(server.spawn('/greeter/a')).rejects.toThrow(/missing "name"/)
  await server.spawn('/greeter/a', { args: { name: 'Ada' } })
  await expect(server.send('/greeter/a', { text: 1 })).rejects.toThrow(/expected "string"/)
  const id = await server.post('/greeter/a', { text: 'Hello' })
  expect(await server.get('/greeter/a')).toMatchObject({ status: 'waiting', queued: 2 })

  await startWorker(server, { greeter })
  expect((await server.outcome('/greeter/a', id)).result).toBe('Hello, Ada')
})

test('a check that JSON Schema cannot express fails the wake, and not the send', async () => {
  const server = await startServer({})
  await startWorker(server, { greeter }, { name: 'mine' })
  await server.spawn('/greeter/a', { args: { name: 'Ada' } })
  const { error } = await server.call('/greeter/a', { text: 'Boo' })
  expect(error).toMatchObject({
    code: 'SCHEMA_VALIDATION_FAILED',
    message: expect.stringContaining('rude'),
  })
  expect(linesOf(server, /failed/)).toMatchObject([{ entity: '/greeter/a', worker: 'mine' }])
})

test('a type is deleted once its worker has gone, and its entities wait for it to return', async () => {
  const server = await startServer({ own: () => {} })
  const types = { it: (ctx) => count(ctx) }
  const worker = await startWorker(server, types)
  await server.call('/it/a')
  await expect(server.deleteType('it')).rejects.toThrow(/Stop the worker first/)
  await expect(server.deleteType('own')).rejects.toThrow(/server's own code/)

  await worker.stop()
  await server.deleteType('it')
  await server.restart()
  expect(await server.types()).toMatchObject([{ name: 'own' }])
  await expect(server.deleteType('it')).rejects.toMatchObject({ code: 'UNKNOWN_TYPE' })
  await expect(server.spawn('/it/b')).rejects.toMatchObject({ code: 'UNKNOWN_TYPE' })

  const { id } = await server.send('/it/a')
  await startWorker(server, types)
  expect((await server.outcome('/it/a', id)).result).toBe(2)
})

test("a worker cannot take a type of the server's own", async () => {
  const server = await startServer({ own: () => 'server' })
  await expect(startWorker(server, { other: () => {}, own: () => {} })).rejects.toMatchObject({
    code: 'TYPE_IN_USE',
  })
  expect(await server.types()).toHaveLength(1)
})

test('once a later version is registered, only its workers get wakes, and state is migrated', async () => {
  const server = await startServer({})
  const old = { it: onMessage((ctx) => ['old', count(ctx)]) }
  const migrate = (ctx) => count(ctx, 'n', 100)
  await startWorker(server, old)
  await server.call('/it/a')
  const next = await startWorker(server, {
    it: onMessage((ctx) => ['new', count(ctx)], { version: 2, migrate }),
  })
  expect((await server.call('/it/a')).result).toEqual(['new', 102])

  await next.stop()
  const restarted = await startWorker(server, old)
  await server.post('/it/a')
  expect(await server.get('/it/a')).toMatchObject({ status: 'waiting', queued: 1 })
  expect(linesOf(restarted, /later version/)).toMatchObject([{ types: ['it'] }])
})

test('an old worker that connects again does not take a new definition back', async () => {
  const server = await startServer({})
  const described = (description) => ({ it: onMessage(() => {}, { description }) })
  const old = await startWorker(server, described('old'))
  // Definitions are ordered by when their workers started, to within the time of a hello.
  await new Promise((resolve) => setTimeout(resolve, 500))
  await makeWorker(server, described('new')).registerTypes()

  await server.restart()
  await expect.poll(() => linesOf(old, /is connected/)).toHaveLength(1)
  expect(await server.types()).toMatchObject([{ description: 'new' }])
})

test("a built-in type gives way to a worker's type of the same name", async () => {
  const server = await startServer({}, { builtins: true })
  await startWorker(server, { worker: onMessage(() => 'mine', { description: 'Mine.' }) })

  expect((await server.call('/worker/a')).result).toBe('mine')
  const workers = (await server.types()).filter(({ name }) => name === 'worker')
  expect(workers).toMatchObject([{ description: 'Mine.' }])
})
