import { expect, test } from 'vitest'
import { definePlugin, WakelogError } from 'wakelog'
import { count, recordingLogger, startRuntime } from '../../support/runtimes.js'

function box(ctx, payload) {
  if (payload === 'fail') throw new Error('It failed.')
  if (payload === 'tell') return ctx.send('/box/other', 'hello')
  return payload === 'ask' ? ctx.request('input') : count(ctx)
}

function start(...middleware) {
  const logger = recordingLogger()
  const plugins = middleware.map((command, index) =>
    definePlugin({ name: `p${index}`, around: { command } }),
  )
  return { ...startRuntime({ box }, { plugins, logger }), logger }
}

test('every change that a caller asks for passes it, and no read or handler does', async () => {
  const seen = []
  const runtime = start((info, next) => (seen.push(info), next()))

  await runtime.spawn('/box/a', { args: { n: 1 }, secrets: { key: 'hunter2' } })
  await runtime.spawn('/box/other')
  await runtime.ask('/box/a', 'tell')
  await runtime.ask('/box/a', 'fail')
  await runtime.retry('/box/a')
  await runtime.send('/box/a', 'ask')
  await runtime.settle()
  const [{ id }] = await runtime.requests()
  await runtime.answer(id, { result: 'yes' })
  await runtime.settle()
  await runtime.setTag('/box/a', 'plan', 'pro')
  await runtime.removeTag('/box/a', 'plan')
  await runtime.schedule('/box/a', 'daily', { every: '1d' })
  await runtime.unschedule('/box/a', 'daily')
  await runtime.subscribe('/box/a', '/box/other', 'runFinished')
  await runtime.pause('/box/a')
  await runtime.resume('/box/a')
  await runtime.cancel('/box/a')
  await runtime.fork('/box/a', { id: 'b' })
  await runtime.fetch('/v1/shared/board', { method: 'PUT' })
  await runtime.kill('/box/a')

  expect(seen.map(({ name }) => name).join(' ')).toBe(
    'spawn spawn send send retry send answer setTag removeTag schedule unschedule subscribe pause resume cancel fork createShared kill',
  )
  const inA = { workspace: 'default', url: '/box/a' }
  expect(seen[0]).toEqual({ name: 'spawn', ...inA, input: { args: { n: 1 } } })
  expect(seen[2]).toMatchObject({ ...inA, input: { payload: 'tell' } })
  expect(seen[6].input).toEqual({ id, answer: { result: 'yes' } })
})

test('the first is outermost, and next() resolves once the command is durable', async () => {
  const order = []
  const layer = (name) => async (_, next) => {
    order.push(`${name} in`)
    order.push(await next(), `${name} sees ${(await runtime.list()).entities.length}`)
  }
  const runtime = start(layer('outer'), layer('inner'))
  await runtime.spawn('/box/a')
  expect(order).toEqual([
    'outer in',
    'inner in',
    undefined,
    'inner sees 1',
    undefined,
    'outer sees 1',
  ])
})

test('one that throws before next() refuses the command, and nothing is stored', async () => {
  const runtime = start(() => {
    throw new WakelogError('FORBIDDEN', 'The plan is used up.')
  })
  await expect(runtime.post('/box/a')).rejects.toMatchObject({ message: 'The plan is used up.' })
  expect((await runtime.list()).entities).toEqual([])
})

test('one that forgets next() is named in the log, and a late call of it does nothing', async () => {
  let late
  const runtime = start((_, next) => void (late = next))
  await expect(runtime.post('/box/a')).rejects.toMatchObject({ code: 'INTERNAL' })
  expect(runtime.logger.lines[0].err.message).toContain('"p0" ended without calling next()')
  await expect(late()).rejects.toThrow('after it had ended')
  expect((await runtime.list()).entities).toEqual([])
})

test('after next() the outcome stands, whatever it does', async () => {
  const runtime = start(
    (_, next) => next().catch(() => 'swallowed'),
    async (_, next) => {
      await Promise.all([next(), next()])
      throw new Error('The audit log is down.')
    },
  )

  expect((await runtime.call('/box/a')).result).toBe(1)
  expect(await runtime.rows('/box/a')).toEqual([{ key: 'n', value: 1 }])
  await expect(runtime.send('/box/missing')).rejects.toMatchObject({ code: 'ENTITY_NOT_FOUND' })
  expect(runtime.logger.lines).toMatchObject([
    { plugin: 'p1', err: { message: 'The audit log is down.' } },
  ])
})
