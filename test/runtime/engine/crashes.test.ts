import { expect, test } from 'vitest'
import { at, startEngine, step } from '../../support/engines.js'

const leftBy = { workspace: 'default', type: 'it' }
const done = { status: 'completed' }

/** An entity whose one wake has ended, as the culprit of a death in code that this left behind. */
async function leaveCode(engine, url) {
  const wakeId = await engine.post(url)
  await (await engine.take(url)).finish(done)
  return { stream: (await engine.record(url)).id, wakeId, leftBy }
}

test('an entity is paused at the third death in code that its wakes left behind, until it is resumed', async () => {
  const engine = await startEngine()
  for (const status of ['idle', 'idle', 'paused']) {
    await engine.restart({ culprit: await leaveCode(engine, '/it/a') })
    expect((await engine.get('/it/a')).status).toBe(status)
  }
  const { pausedBy } = await engine.get('/it/a')
  expect(pausedBy).toEqual({ code: 'WAKE_PARKED', message: expect.stringContaining('a timer') })

  await engine.commands.resume(at('/it/a'))
  await engine.restart({ culprit: await leaveCode(engine, '/it/a') })
  expect((await engine.get('/it/a')).status).toBe('idle')
})

test('deaths that are a day apart do not add up', async () => {
  const engine = await startEngine()
  for (let days = 0; days < 3; days++)
    await engine.restart({ culprit: await leaveCode(engine, '/it/a'), downtimeMs: 86_400_000 })
  expect((await engine.get('/it/a')).status).toBe('idle')
})

test('a type is parked when five of its entities have each caused a death, and loses no message', async () => {
  const engine = await startEngine()
  for (const id of 'abcde') await engine.restart({ culprit: await leaveCode(engine, `/it/${id}`) })
  await engine.post('/it/f', 'kept')
  await expect.poll(async () => (await engine.get('/it/f')).status).toBe('paused')
  expect((await engine.get('/it/f')).pausedBy.message).toContain('agents resume --type it')
  await engine.post('/other/a')
  await engine.take('/other/a')

  await engine.commands.resume(at('/it/f'))
  expect((await engine.take('/it/f')).claim.cause.payload).toBe('kept')
})

test('an entity is paused at the third death while it was being loaded', async () => {
  const engine = await startEngine()
  await engine.post('/it/a')
  const culprit = { stream: (await engine.record('/it/a')).id }
  for (let deaths = 0; deaths < 3; deaths++) await engine.restart({ culprit })
  const { status, pausedBy, queued } = await engine.get('/it/a')
  expect([status, queued]).toEqual(['paused', 1])
  expect(pausedBy.message).toContain('while loading /it/a')
})

test('suspects start one at a time, and one that makes progress lets the next go', async () => {
  const engine = await startEngine()
  for (const url of ['/it/a', '/it/b']) {
    const wakeId = await engine.post(url)
    const culprit = { stream: (await engine.record(url)).id, wakeId }
    for (let deaths = 0; deaths < 2; deaths++) await engine.restart({ culprit })
  }
  await engine.post('/it/innocent')
  await engine.take('/it/innocent')
  await expect.poll(engine.queued).toEqual([{ ...leftBy, reason: 'suspect', entities: 1 }])
  await expect.poll(() => ['/it/a', '/it/b'].some(engine.isRunning)).toBe(true)

  const [first, waiting] = engine.isRunning('/it/a') ? ['/it/a', '/it/b'] : ['/it/b', '/it/a']
  const execution = await engine.take(first)
  expect(engine.isRunning(waiting)).toBe(false)
  await execution.commit(step('one'))
  // Its trial would have gone on for seconds.
  await expect.poll(engine.queued, { timeout: 1000 }).toEqual([])
  await engine.take(waiting)
})
