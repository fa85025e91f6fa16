import { expect, test } from 'vitest'
import { defaultLimits } from '../../../protocol/limits.js'
import { cancelTree } from '../../../runtime/engine/operations/lifecycle/sweep.js'
import { at, startEngine, step } from '../../support/engines.js'

const A = '/job/a'
const CHILD = '/job/child'
const error = { code: 'CLEANUP_FAILED', message: 'No' }
const completed = { status: 'completed' }
const { cleanupMs } = defaultLimits

const waitFor = (key, wait, parked = true) => step(key, { waits: [{ key, wait }], parked })
const spawn = { kind: 'spawn', child: { url: CHILD, args: {}, tags: {}, message: { payload: 1 } } }

/** Has the entity's next wake register a clean-up and wait for an answer, out of memory. */
async function reserve(engine, url = A, effects = []) {
  const original = await engine.take(url)
  await original.commit(step('reserve', { cleanups: ['/release'], effects }))
  await original.commit(waitFor('/ask', { for: 'request', kind: 'approval', payload: 1 }))
  original.letGo()
  return original
}

async function startReserved(effects?) {
  const engine = await startEngine()
  const id = await engine.post(A, 'order')
  return { engine, id, original: await reserve(engine, A, effects) }
}

async function startCleaning() {
  const started = await startReserved()
  await started.engine.commands.cancel(at(A))
  return { ...started, cleanup: await started.engine.take(A) }
}

const errorsOf = async (engine, url = A) =>
  (await engine.rows(url, 'errors')).map(({ error_code, wake_id }) => [error_code, wake_id])

async function deadlineOf(engine) {
  return (await engine.table(A, 'triggers')).find(({ key }) => key === 'cleanup')?.value.dueAt
}

test('a cancel ends the wake at once, and its clean-ups run before the next message', async () => {
  const { engine, id, original } = await startReserved()
  const next = await engine.post(A, 'next')
  engine.pass(10)
  expect(await engine.commands.cancel(at(A))).toEqual([A])
  expect(await engine.rows(A, 'requests')).toMatchObject([{ status: 'cancelled' }])
  expect(await engine.get(A)).toMatchObject({ status: 'running', queued: 1 })
  const cancelled = await engine.record(A)

  const cleanup = await engine.take(A)
  const { cause, causeOffset, firstWake, startedAt } = original.claim
  expect(cleanup.claim).toMatchObject({ wakeId: id, cause, causeOffset, firstWake, startedAt })
  expect(cleanup.claim.cancelled).toEqual({ checkpoints: 3, cleanups: ['/release'] })
  expect(cleanup.claim.journal[2]).toEqual({ entries: [], effects: {}, offset: cancelled.head })
  expect([cleanup.claim.waits, cleanup.view.offset]).toEqual([[], original.view.offset])

  await cleanup.commit(waitFor('/pause', { for: 'time', milliseconds: 5 }))
  expect((await engine.get(A)).status).toBe('waiting')
  await engine.restart({ downtimeMs: 5 })
  const again = await engine.take(A)
  expect(again.claim).toMatchObject({ cancelled: { checkpoints: 3 }, journal: { length: 4 } })
  await again.finish(completed, [{ kind: 'steer', id: next }])

  expect((await engine.take(A)).claim).toMatchObject({ wakeId: next, cancelled: undefined })
  expect(await engine.record(A)).toMatchObject({ head: cancelled.head, lastEnded: id })
  const outcomes = (await engine.table(A, 'outcomes')).map(({ key, value }) => [key, value.status])
  expect(Object.fromEntries(outcomes)).toEqual({ [id]: 'cancelled', [next]: 'queued' })
  expect([await engine.table(A, 'journal'), await engine.table(A, 'triggers')]).toEqual([[], []])
})

test('a wake whose clean-ups have been withdrawn is simply cancelled', async () => {
  const engine = await startEngine()
  await engine.post(A)
  const original = await engine.take(A)
  await original.commit(step('a', { cleanups: ['/release'] }))
  await original.commit(step('b', { cleanups: [] }))
  await engine.commands.cancel(at(A))
  expect([(await engine.get(A)).status, await engine.table(A, 'journal')]).toEqual(['idle', []])
})

test('the cancelled handler is fenced, and a node that sees only the record can tell', async () => {
  const engine = await startEngine()
  await engine.post(A)
  const original = await engine.take(A)
  await original.commit(step('a', { cleanups: ['/release'] }))
  const { first } = await engine.record(A)

  const cancelling = engine.commands.cancel(at(A))
  await expect(original.commit(step('b'))).rejects.toMatchObject({ code: 'FENCED' })
  await cancelling
  expect((await engine.record(A)).first).not.toBe(first)
})

test.each([
  { status: 'failed', error, rerun: [] },
  { status: 'retrying', error, rerun: [], afterMs: 1 },
  { status: 'stuck', error: { ...error, code: 'WAKE_PARKED' } },
])('clean-ups that end as $status leave an error, and are over', async (ending) => {
  const { engine, id, cleanup } = await startCleaning()
  await cleanup.finish(ending)
  expect(await errorsOf(engine)).toEqual([[ending.error.code, id]])
  expect(await engine.get(A)).toMatchObject({ status: 'idle', lastFailed: undefined })
  expect(await engine.rows(A, 'outcomes')).toMatchObject([{ key: id, status: 'cancelled' }])
})

test('clean-ups that keep killing the process are given up', async () => {
  const { engine, id } = await startCleaning()
  const [{ stream, value }] = await engine.table(A, 'mailbox')
  for (let crashes = 0; crashes < 3; crashes++)
    await engine.restart({ culprit: { stream, wakeId: value.id } })
  expect(await errorsOf(engine)).toEqual([['WAKE_PARKED', id]])
  expect(await engine.get(A)).toMatchObject({ status: 'idle', lastFailed: undefined })
})

test('clean-ups are abandoned at their deadline', async () => {
  const { engine, id, cleanup } = await startCleaning()
  engine.pass(cleanupMs)
  await expect.poll(() => errorsOf(engine)).toEqual([['CLEANUP_SKIPPED', id]])
  expect((await engine.rows(A, 'errors'))[0].message).toContain('limits.cleanupMs')
  await expect(cleanup.commit(step('late'))).rejects.toMatchObject({ code: 'FENCED' })
  expect([(await engine.get(A)).status, await engine.table(A, 'journal')]).toEqual(['idle', []])
})

test('neither downtime nor a pause uses up their time', async () => {
  const { engine } = await startCleaning()
  await engine.restart({ downtimeMs: 2 * cleanupMs })
  await expect.poll(() => deadlineOf(engine)).toBe(engine.clock.now() + cleanupMs)

  await engine.commands.pause(at(A))
  engine.pass(cleanupMs)
  await expect.poll(() => deadlineOf(engine)).toBeUndefined()
  await engine.commands.resume(at(A))
  expect(await deadlineOf(engine)).toBe(engine.clock.now() + cleanupMs)
  expect((await engine.take(A)).claim.cancelled).toBeDefined()
  expect(await errorsOf(engine)).toEqual([])
})

test('a second cancel abandons them, and interrupts their handler by its own id', async () => {
  const { engine, id } = await startCleaning()
  const [{ value: wake }] = await engine.table(A, 'mailbox')
  const [{ cancelled: urls }, notices] = await engine.writer.commit(async (draft) => [
    await cancelTree(draft, await draft.entityAt(at(A)), { limits: defaultLimits }),
    draft.notices,
  ])
  expect([urls, await errorsOf(engine)]).toEqual([[A], [['CLEANUP_SKIPPED', id]]])
  expect(notices).toMatchObject([{ kind: 'interrupted', wakeId: wake.id }])
  expect((await engine.get(A)).status).toBe('idle')
})

test("a parent's clean-up neither abandons its child's, nor waits for them", async () => {
  const { engine } = await startReserved([spawn])
  await reserve(engine, CHILD)
  expect(await engine.commands.cancel(at(A))).toEqual([A, CHILD])

  const [parent, child] = [await engine.take(A), await engine.take(CHILD)]
  const source = { kind: 'entity', url: CHILD }
  const effects = [
    { kind: 'cancel', url: CHILD },
    { kind: 'observe', source, condition: { on: 'runFinished' } },
  ]
  await parent.commit({ ...waitFor('/text', { for: 'runs', url: CHILD }), effects })
  const text = (await engine.table(A, 'triggers')).find(({ key }) => key === '/text')
  expect(text.value.result.error.fields.code).toBe('CANCELLED')
  expect((await engine.get(A)).queued).toBe(1)

  await child.finish(completed)
  expect(await errorsOf(engine, CHILD)).toEqual([])
  expect(await engine.table(CHILD, 'reports')).toMatchObject([{ value: { status: 'cancelled' } }])
})

test('a clean-up can ask another entity', async () => {
  const { engine, cleanup } = await startCleaning()
  await engine.commands.spawn(at('/bank/a'), {})
  await (await engine.take('/bank/a')).finish(completed)
  await cleanup.commit(waitFor('/refund', { for: 'reply', url: '/bank/a', payload: 1 }))
  cleanup.letGo()
  await (await engine.take('/bank/a')).finish({ ...completed, result: 'refunded' })
  const { waits } = (await engine.take(A)).claim
  expect(waits).toEqual([{ key: '/refund', result: { value: 'refunded' } }])
})

test('a retry keeps the clean-ups, and says so if it is cancelled before it begins', async () => {
  const engine = await startEngine()
  const id = await engine.post(A)
  const first = await engine.take(A)
  await first.commit(step('a', { cleanups: ['/release'] }))
  await first.finish({ status: 'failed', error, rerun: [], recorded: true })
  await engine.post(A)
  await engine.take(A)
  await engine.commands.retry(at(A), {})
  expect(await engine.commands.kill(at(A), {})).toBe('stopped')
  expect(await errorsOf(engine)).toEqual([['CLEANUP_SKIPPED', id]])
})

test('a killed entity takes nothing more, and stops once it has cleaned up', async () => {
  const { engine, id } = await startReserved()
  const { commands } = engine
  const queued = await engine.post(A)
  await commands.schedule(at(A), { id: 'tick', every: '1h' })
  await commands.pause(at(A))
  expect(await commands.kill(at(A), {})).toBe('running')

  for (const refused of [
    () => engine.post(A),
    () => commands.pause(at(A)),
    () => commands.schedule(at(A), { id: 'tock', every: '1h' }),
    () => commands.spawn(at(CHILD), { parent: A }),
  ])
    await expect(refused()).rejects.toMatchObject({ code: 'ENTITY_STOPPED' })
  await expect(commands.spawn(at(A), {})).rejects.toMatchObject({ code: 'ENTITY_EXISTS' })
  const cancelled = [id, queued].map((key) => ({ key, status: 'cancelled' }))
  expect(await engine.rows(A, 'outcomes')).toMatchObject(cancelled)
  expect(await engine.table(A, 'triggers')).toMatchObject([{ key: 'cleanup' }])

  const cleanup = await engine.take(A)
  await cleanup.commit({ ...waitFor('/pause', { for: 'time', milliseconds: 5 }), effects: [spawn] })
  expect(await commands.kill(at(A), {})).toBe('waiting')
  expect(await engine.table(A, 'triggers')).toHaveLength(2)
  await cleanup.finish(completed)
  expect(await engine.get(A)).toMatchObject({ status: 'stopped', queued: 0 })
  expect(await engine.rows(A, 'entityStopped')).toMatchObject([{ reason: 'killed' }])
  expect(await errorsOf(engine)).toEqual([])
})

test.each([
  ['complete', ({ cleanup }) => cleanup.finish(completed, [spawn])],
  ['are stuck', ({ cleanup }) => cleanup.finish({ status: 'stuck', error })],
  ['are cancelled', ({ engine }) => engine.commands.cancel(at(A))],
  ['run out of time', ({ engine }) => engine.pass(cleanupMs)],
])('a purge waits for the clean-ups, and erases all once they %s', async (_, end) => {
  const started = await startCleaning()
  const { engine } = started
  const urls = () => engine.store.entities({ workspace: 'default', limit: 9 })
  await engine.commands.kill(at(A), { purge: true })
  expect(await urls()).toHaveLength(1)
  await end(started)
  await expect.poll(urls).toEqual([])
})

test("a child that cleans up after its parent's purge is nothing to a new entity at that URL", async () => {
  const engine = await startEngine()
  await engine.post(A)
  await (await engine.take(A)).finish(completed, [spawn])
  await reserve(engine, CHILD)
  expect(await engine.commands.kill(at(A), { purge: true })).toBe('stopped')

  await engine.post(A)
  const { head } = await engine.record(A)
  await (await engine.take(CHILD)).finish(completed)
  await expect(engine.get(CHILD)).rejects.toMatchObject({ code: 'ENTITY_NOT_FOUND' })
  expect((await engine.record(A)).head).toBe(head)
})
