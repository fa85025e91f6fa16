import { expect, test } from 'vitest'
import { at, startEngine, step } from '../../support/engines.js'

const A = '/job/a'
const error = { code: 'HANDLER_FAILED', message: 'No' }
const failed = { status: 'failed', error, rerun: [] }

test("a wake's first commit, even an empty one, fixes when it started", async () => {
  const engine = await startEngine()
  await engine.post(A)
  const first = await engine.take(A)
  expect(first.claim.startedAt).toBe(engine.clock.now())
  engine.pass(5)
  await first.commit({ effects: [] })

  await engine.restart({ downtimeMs: 1000 })
  expect((await engine.take(A)).claim.startedAt).toBe(first.claim.startedAt)
})

test('a wake that was stored with no start gets one at its next commit', async () => {
  const engine = await startEngine()
  await engine.post(A)
  await (await engine.take(A)).commit(step('a'))
  await engine.writer.commit(async (draft) => {
    const entity = await draft.entityAt(at(A))
    const { startedAt: _, ...wake } = await draft.get('mailbox', entity, 0)
    draft.put('mailbox', entity, 0, wake)
  })
  await engine.restart({ downtimeMs: 1000 })
  const second = await engine.take(A)
  expect(second.claim.startedAt).toBe(engine.clock.now())
  await second.commit({ effects: [] })

  await engine.restart({ downtimeMs: 1000 })
  expect((await engine.take(A)).claim.startedAt).toBe(second.claim.startedAt)
})

test.each([
  ['policy', true],
  ['policy', false],
  ['hand', true],
  ['hand', false],
])('a retry by %s keeps the start only with a journal (%s)', async (by, hasJournal) => {
  const engine = await startEngine()
  await engine.post(A)
  const first = await engine.take(A)
  await first.commit(hasJournal ? step('a') : { effects: [] })
  await first.finish(by === 'hand' ? failed : { ...failed, status: 'retrying', afterMs: 10 })
  await engine.record(A)
  engine.pass(10)
  if (by === 'hand') await engine.commands.retry(at(A), {})

  const { startedAt } = (await engine.take(A)).claim
  expect(startedAt).toBe(first.claim.startedAt + (hasJournal ? 0 : 10))
})

test.each([
  [{}, { amount: 5 }],
  [{ at: 1 }, undefined],
])("a request's payload is claimed only if the journal has no time: %j", async (time, payload) => {
  const engine = await startEngine()
  await engine.post(A)
  const wait = { for: 'request', kind: 'approval', payload: { amount: 5 } }
  const checkpoint = { entries: [{ key: '/ask' }], effects: {}, ...time }
  await (await engine.take(A)).commit({ effects: [], checkpoint, waits: [{ key: '/ask', wait }] })

  await engine.restart()
  expect((await engine.take(A)).claim.waits).toEqual([{ key: '/ask', payload }])
})

test('a retried journal says which version it was made on, once the state has moved on', async () => {
  const engine = await startEngine()
  const retry = () => engine.commands.retry(at(A), {}).then(() => engine.take(A))
  await engine.post(A)
  const first = await engine.take(A)
  await first.commit(step('a'))
  await first.finish(failed)
  const second = await retry()
  expect(second.claim.journalVersion).toBeUndefined()
  await second.finish(failed)

  await engine.post(A)
  await (await engine.take(A)).finish({ status: 'completed' }, [{ kind: 'migrated', version: 2 }])
  const third = await retry()
  expect(third.claim).toMatchObject({ version: 2, journalVersion: 1 })
  await third.finish(failed)
  expect((await retry()).claim).toMatchObject({ version: 2, journalVersion: 1 })
})

test('a stuck wake says why it has paused, and an acceptance outlives a retry', async () => {
  const engine = await startEngine()
  await engine.post(A)
  const first = await engine.take(A)
  await first.commit(step('a'))
  await first.commit(step('b'))
  await first.finish({ status: 'stuck', error })
  expect(await engine.get(A)).toMatchObject({ status: 'paused', pausedBy: error })

  await engine.commands.resume(at(A))
  const second = await engine.take(A)
  expect([second.claim.accepted, (await engine.get(A)).pausedBy]).toEqual([undefined, undefined])
  await second.finish({ status: 'stuck', error })

  await engine.commands.resume(at(A), { accept: true })
  const third = await engine.take(A)
  expect(third.claim.accepted).toBe(2)
  await third.commit(step('c'))
  await third.finish(failed)
  await engine.commands.retry(at(A), {})
  expect((await engine.take(A)).claim.accepted).toBe(2)
})

test('once a stuck wake is cancelled, its entity only says that it can be resumed', async () => {
  const engine = await startEngine()
  await engine.post(A)
  await (await engine.take(A)).finish({ status: 'stuck', error })
  await engine.commands.cancel(at(A))
  expect(await engine.get(A)).toMatchObject({
    status: 'paused',
    pausedBy: { code: 'CANCELLED', message: expect.stringContaining('agents resume /job/a') },
  })
})

test('a wake that cannot be claimed pauses its entity, with the cause in the log', async () => {
  const engine = await startEngine()
  await engine.post(A)
  await (await engine.take(A)).commit(step('a'))
  await engine.writer.commit(async (draft) => {
    const entity = await draft.entityAt(at(A))
    draft.put('mailbox', entity, 0, { ...(await draft.get('mailbox', entity, 0)), earlier: 7 })
  })
  await engine.restart()

  await expect.poll(() => engine.get(A)).toMatchObject({ pausedBy: { code: 'INTERNAL' } })
  expect(engine.logger.lines.flatMap(({ err }) => err?.name ?? [])).toEqual(['TypeError'])
})
