import { expect, test } from 'vitest'
import { definePlugin } from 'wakelog'
import { count, range, recordingLogger, startRuntime } from '../../support/runtimes.js'

/** A runtime with a bug in every operation that appends an event for which `bug.hits` is true. */
function startWithBug(types, hits) {
  const bug = { hits }
  function followUp(_, { record, events }) {
    if (events.some((event) => bug.hits(event, record))) throw new TypeError('x is not a function')
  }
  const logger = recordingLogger()
  const plugins = [definePlugin({ name: 'buggy', hooks: { followUp } })]
  const stacks = () => logger.lines.flatMap(({ err }) => (err?.cause ?? err)?.stack ?? [])
  return { ...startRuntime(types, { plugins, logger }), bug, stacks }
}

const inBug = expect.stringMatching(/x is not a function\s+at .*followUp/)
const isWrite = ({ type }) => type === 'state:rows'

test.each([{ job: 1 }, null, 'text'])(
  'a request of the kind "runner" with %j fails its wake, and says why',
  async (payload) => {
    const runtime = startRuntime({ asker: (ctx) => ctx.request('runner', payload) })
    expect(await runtime.call('/asker/a')).toMatchObject({
      status: 'failed',
      error: { code: 'INVALID_VALUE', message: expect.stringContaining('another kind') },
    })
    expect(await runtime.requests({ status: 'all' })).toEqual([])
  },
)

test.each([
  ['a checkpoint', (ctx) => ctx.step('count', () => count(ctx))],
  ['an ending', (ctx) => count(ctx)],
])('a bug in %s fails the wake, with its stack in the log', async (_, job) => {
  const runtime = startWithBug({ job }, isWrite)
  expect(await runtime.call('/job/a')).toMatchObject({
    status: 'failed',
    error: { code: 'INTERNAL', message: expect.stringContaining('x is not a function') },
  })
  expect(runtime.stacks()).toEqual([inBug])

  runtime.bug.hits = () => false
  expect((await runtime.call('/job/a')).result).toBe(1)
})

test('a wake that cannot even fail pauses its entity, and is not lost', async () => {
  const runtime = startWithBug({ job: (ctx) => count(ctx) }, ({ type }) => type === 'outcome')
  const id = await runtime.post('/job/a')
  await runtime.advance('1m')
  expect(await runtime.get('/job/a')).toMatchObject({
    status: 'paused',
    pausedBy: { code: 'INTERNAL', message: expect.stringContaining('x is not a function') },
  })
  expect(runtime.stacks()).toContainEqual(inBug)

  runtime.bug.hits = () => false
  await runtime.resume('/job/a')
  expect((await runtime.outcome('/job/a', id)).result).toBe(1)
})

test('timers that cannot fire hold up no other, and fire once the bug is gone', async () => {
  const runtime = startWithBug({ job: (ctx) => count(ctx) }, ({ value }) => value?.payload === 'x')
  await Promise.all([runtime.spawn('/job/bad'), runtime.spawn('/job/good')])
  // More than are fired at once.
  await Promise.all(range(260).map(() => runtime.send('/job/bad', 'x', { afterMs: '1s' })))
  await runtime.send('/job/good', 'y', { afterMs: '2s' })
  await runtime.advance('2s')
  expect(await runtime.rows('/job/good')).toEqual([{ key: 'n', value: 1 }])
  expect(runtime.stacks()).toEqual(range(260).map(() => inBug))

  runtime.bug.hits = () => false
  await runtime.advance('1m')
  expect(await runtime.rows('/job/bad')).toEqual([{ key: 'n', value: 260 }])
})
