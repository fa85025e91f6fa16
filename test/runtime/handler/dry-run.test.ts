import { expect, test } from 'vitest'
import { db } from 'wakelog'
import { checkWakes } from '../../../runtime/check.js'
import { startJob } from '../../support/deploys.js'
import { count, onMessage, registryOf } from '../../support/runtimes.js'

const board = db('board', { rows: {} })
let charges = 0

/** The parts of one handler, of which a case replaces some. */
function order({ first, name = 'charge', payload = () => ({ amount: 110 }), ...definition } = {}) {
  async function handle(ctx) {
    const { rows } = await ctx.observe(board)
    await first?.(ctx, rows)
    await ctx.step(name, () => charges++)
    await ctx.request('approval', payload(ctx))
    throw new Error('A dry run must not come here.')
  }
  return onMessage(handle, definition)
}

const added = (ctx) => ctx.step('fraud', () => (charges += 100))
const writes = (ctx) => void count(ctx)
const fails = () => Promise.reject(new Error('No such field'))
const stamped = () => ({ payload: () => ({ at: Date.now() }) })

test.each([
  ['the same calls', {}, {}, 'continues', undefined],
  ['a timestamp', stamped(), stamped(), 'continues', /question that differs/],
  [
    'a step through the same wrapper',
    {},
    { name: 'pay' },
    'may pause',
    /`charge` is no longer made$/,
  ],
  ['an added step', {}, { first: added }, 'may pause', /unless it follows the step `fraud`/],
  [
    'an added step, if strict',
    {},
    { first: added, strictReplay: true },
    'pauses',
    /`fraud` is new/,
  ],
  [
    'a patched step',
    {},
    { first: (ctx) => ctx.patched('fraud') && added(ctx), strictReplay: true },
    'continues',
    undefined,
  ],
  ['another question', {}, { payload: () => ({ amount: 505 }) }, 'pauses', /asks something else/],
  ['a throw', {}, { first: fails }, 'fails', /throws: No such field/],
  ['a new read', {}, { first: (_, rows) => rows.get('x').value }, 'may pause', /needs the server/],
  ['a new version', { first: writes }, { first: writes, version: 2 }, 'may fail', /version 1/],
  [
    'a new version that keeps the old code',
    { first: writes },
    { first: fails, version: 2, previous: { 1: order({ first: writes }) } },
    'continues',
    undefined,
  ],
  [
    'a migration that the handler needs',
    {},
    {
      version: 2,
      migrate: (ctx) => count(ctx, 'amount', 110),
      payload: (ctx) => ({ amount: ctx.state.rows.get('amount').value }),
    },
    'continues',
    undefined,
  ],
  ['a migration that throws', {}, { version: 2, migrate: fails }, 'pauses', /migrate throws/],
])('the verdict on %s', async (_, before, after, outcome, reason) => {
  const runtime = await startJob(order(before))
  const [log, charged] = [await runtime.log('/job/a'), charges]
  const config = { registry: registryOf({ job: order(after) }), builtins: false }

  const { groups } = await checkWakes(config, runtime)
  expect(groups).toMatchObject([{ outcome, reason: reason && expect.stringMatching(reason) }])
  expect([await runtime.log('/job/a'), charges]).toEqual([log, charged])
})

test('a handler that reads payloads which are left in the log needs the server', async () => {
  const first = (ctx) => ctx.step('early', () => {})
  const runtime = await startJob(order({ first }), { limits: { recentBytes: 1000 } })
  await runtime.approve()
  await runtime.pause('/job/a')
  for (const payload of [null, 'x'.repeat(2000)]) await runtime.post('/job/a', payload)
  await runtime.resume('/job/a')
  await runtime.settle()

  async function readsQueue(ctx) {
    await Promise.all([first(ctx), (async () => ctx.db.collections.inbox.toArray.at(-1).payload)()])
  }
  const config = { registry: registryOf({ job: order({ first: readsQueue }) }), builtins: false }
  expect((await checkWakes(config, runtime)).groups).toMatchObject([
    { outcome: 'may pause', reason: expect.stringMatching(/needs the server/) },
  ])
})

test('a check takes no permit, and finds a limit that would fail the wake', async () => {
  const runtime = await startJob(order())
  const log = await runtime.log('/job/a')
  const verdictWith = async (limit) => {
    const config = { registry: registryOf({ job: order({ limit }) }), builtins: false }
    return (await checkWakes(config, runtime)).groups
  }

  expect(await verdictWith({ key: 'k', rate: '1/1d' })).toMatchObject([{ outcome: 'continues' }])
  expect(await verdictWith(({ tags }) => ({ key: tags.tenant, concurrency: 1 }))).toMatchObject([
    { outcome: 'may fail', reason: expect.stringContaining('has the key undefined') },
  ])
  expect(await runtime.log('/job/a')).toEqual(log)
})
