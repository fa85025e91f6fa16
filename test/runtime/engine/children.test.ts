import { expect, test } from 'vitest'
import { entity } from 'wakelog'
import { z } from 'zod'
import { startModelServer } from '../../support/model-server/index.js'
import { tool } from '../../support/agents.js'
import { count, gate, never, range, startRuntime } from '../../support/runtimes.js'
import { sized } from '../../support/sizes.js'

/** Does what its message says. */
async function child(ctx, order) {
  if (order === 'throw') throw new Error('It broke')
  if (order === 'hang') await ctx.delay('100d')
  return `did ${order}`
}

/** A definition that keeps the payload of each `wake`, and gives messages to `handle`. */
const listener = (handle) => ({
  state: { rows: {} },
  handler(ctx, wake) {
    if (wake.type === 'message_received') return handle(ctx, wake.payload)
    if (wake.type === 'wake') ctx.state.rows.insert({ key: ctx.state.rows.size, ...wake.payload })
  },
})

test('8 children spawned in one model turn each wake their parent once, many times over', async () => {
  const parents = range(sized(4, 50))
  const model = await startModelServer(({ last }) =>
    last.role === 'user' ? { calls: range(8).map(() => ({ name: 'spawn' })) } : 'Done.',
  )
  const parent = listener((ctx) => {
    const spawn = async () =>
      (
        await ctx.spawn(
          'child',
          String(Math.random()),
          {},
          { initialMessage: 'it', wake: 'runFinished' },
        )
      ).entityUrl
    return ctx.useAgent({ ...model.config(), tools: [tool('spawn', spawn)] }).run()
  })
  const runtime = startRuntime({ parent, child })
  await Promise.all(parents.map((id) => runtime.call(`/parent/${id}`, 'Go')))
  await runtime.settle()

  for (const id of parents) {
    const children = (await runtime.list({ parent: `/parent/${id}` })).entities.map(
      ({ url }) => url,
    )
    const finished = (await runtime.rows(`/parent/${id}`)).map((row) => row.finished_child.url)
    expect([children.length, finished.sort()]).toEqual([8, children.sort()])
  }
})

test('a wake says how the child ended, and how its siblings stand', async () => {
  const parent = listener(async (ctx) => {
    await ctx.spawn('child', 'slow', {}, { initialMessage: 'hang' })
    await ctx.spawn('child', 'bad', {}, { initialMessage: 'throw', wake: 'runFinished' })
  })
  const runtime = startRuntime({ parent, child })
  await runtime.call('/parent/a')
  await runtime.settle()

  expect(await runtime.rows('/parent/a')).toMatchObject([
    {
      source: '/child/bad',
      finished_child: { url: '/child/bad', type: 'child', run_status: 'failed', error: 'It broke' },
      other_children: [
        { url: '/child/slow', type: 'child', status: expect.stringMatching(/running|waiting/) },
      ],
    },
  ])
})

test('subscribing to a child that has already finished reports that, once', async () => {
  const parent = listener(async (ctx) => {
    const { entityUrl } = await ctx.spawn(
      'child',
      'quick',
      {},
      ctx.firstWake ? { initialMessage: 'it' } : {},
    )
    await ctx.delay(200)
    await ctx.observe(entity(entityUrl), { wake: 'runFinished' })
  })
  const runtime = startRuntime({ parent, child })
  await Promise.all([runtime.post('/parent/a'), runtime.post('/parent/a')])
  await runtime.advance(400)
  expect(await runtime.rows('/parent/a')).toMatchObject([
    { finished_child: { response: 'did it' } },
  ])
})

test('an entity that is spawned and sent to at once misses nothing, many times over', async () => {
  const times = sized(100, 1000)
  const runtime = startRuntime({
    async parent(ctx) {
      for (const id of range(times)) (await ctx.spawn('echo', String(id))).send()
    },
    echo: (ctx) => ctx.send('/counter/a'),
    counter: (ctx) => count(ctx),
  })
  await runtime.spawn('/counter/a')
  await runtime.call('/parent/a')
  await runtime.settle()
  expect(await runtime.rows('/counter/a')).toEqual([{ key: 'n', value: times }])
})

test('waiting on four children gives each its true outcome, and a collected run is no wake', async () => {
  const parent = listener(async (ctx) => {
    const spawn = (order) =>
      ctx.spawn('child', order, {}, { initialMessage: order, wake: 'runFinished' })
    const done = await spawn('early')
    await ctx.delay('1s')
    const children = [done, await spawn('late'), await spawn('throw'), await spawn('hang')]
    const outcomes = await Promise.allSettled(children.map((each) => each.text()))
    return [
      outcomes.map(({ value, reason }) => value ?? reason.code),
      done.status(),
      done.db.collections.inbox.size,
    ]
  })
  const runtime = startRuntime({ parent, child })
  const id = await runtime.post('/parent/a')
  await runtime.advance('1s')
  await runtime.cancel('/child/hang')
  await runtime.settle()

  expect((await runtime.peek('/parent/a', id)).result).toEqual([
    [['did early'], ['did late'], 'HANDLER_FAILED', 'CANCELLED'],
    'idle',
    1,
  ])
  expect(await runtime.rows('/parent/a')).toEqual([])
})

test('recorded runs are reported one by one, and a failed last run fails the wake', async () => {
  const runtime = startRuntime({
    parent: listener((ctx) =>
      ctx.spawn('runner', 'a', {}, { initialMessage: 'go', wake: 'runFinished' }),
    ),
    runner(ctx) {
      const first = ctx.recordRun()
      for (const text of ['Hello, ', 'world']) first.attachResponse(text)
      first.end()
      ctx.recordRun().end({ status: 'failed', finishReason: 'No luck' })
    },
  })
  await runtime.call('/parent/a')
  await runtime.settle()

  expect((await runtime.rows('/parent/a')).map((row) => row.finished_child)).toMatchObject([
    { run_status: 'completed', response: 'Hello, world' },
    { run_status: 'failed', error: 'No luck' },
  ])
  expect((await runtime.ask('/runner/a')).status).toBe('failed')
})

test('a child, its message and the subscription go when the parent throws', async () => {
  const runtime = startRuntime({
    child,
    parent: (ctx) =>
      ctx
        .spawn('child', 'a', {}, { initialMessage: 'it', wake: 'runFinished' })
        .then(() => Promise.reject(new Error('No'))),
  })
  await runtime.call('/parent/a')
  expect([
    (await runtime.list({ type: 'child' })).entities,
    await runtime.rows('/parent/a', 'manifests'),
  ]).toEqual([[], []])
})

test.each([
  ['an unknown type', (ctx) => ctx.spawn('chlid', 'a'), /Did you mean "child"/],
  ["another's entity", (ctx) => ctx.spawn('child', 'theirs'), /no child of/],
  [
    'a first message that would be lost',
    async (ctx) => (
      await ctx.spawn('child', 'a'),
      ctx.spawn('child', 'a', {}, { initialMessage: 1 })
    ),
    /would be lost/,
  ],
  [
    'a bad wake condition',
    (ctx) => ctx.spawn('child', 'a', {}, { wake: 'finished' }),
    /wake condition "finished"/,
  ],
  [
    'a mistyped option',
    (ctx) => ctx.spawn('child', 'a', {}, { initalMessage: 1 }),
    /Did you mean "initialMessage"/,
  ],
])('spawning %s throws where it is written', async (_, spawn, message) => {
  const runtime = startRuntime({
    child,
    parent: (ctx) => spawn(ctx).catch((error) => error.message),
  })
  await runtime.spawn('/child/theirs')
  expect((await runtime.call('/parent/a')).result).toMatch(message)
})

test('spawning stops at the depth limit, and schemas in arguments are stored as JSON Schema', async () => {
  const nest = async (ctx, depth) =>
    (await ctx.spawn('nest', String(depth), { shape: z.string() }, { initialMessage: depth + 1 }))
      .run
  const runtime = startRuntime({ nest }, { limits: { spawnDepth: 3 } })

  expect((await runtime.call('/nest/root', 1)).error.message).toMatch(
    /\/nest\/4 .*limits\.spawnDepth/,
  )
  expect(await runtime.get('/nest/3')).toMatchObject({
    parent: '/nest/2',
    args: { shape: { type: 'string' } },
  })
})

test('ask gives the reply, and rejects if the other fails or is missing', async () => {
  const runtime = startRuntime({
    child,
    asker: (ctx, [url, order]) => ctx.ask(url, order).catch((error) => error.code),
  })
  await runtime.spawn('/child/a')
  const ask = async (...args) => (await runtime.call('/asker/a', args)).result

  expect([
    await ask('/child/a', 'it'),
    await ask('/child/a', 'throw'),
    await ask('/child/b', 'it'),
  ]).toEqual(['did it', 'HANDLER_FAILED', 'ENTITY_NOT_FOUND'])
  expect(await runtime.rows('/child/a', 'inbox')).toHaveLength(2)
})

test.each([[['a']], [['b', 'a']], [['b', 'c', 'a']]])(
  'a cycle of waits through %j fails, and is named',
  async (route) => {
    const runtime = startRuntime({
      relay: (ctx, [next, ...rest]) => ctx.ask(`/relay/${next}`, rest),
    })
    for (const id of 'abc') await runtime.spawn(`/relay/${id}`)

    const { error } = await runtime.ask('/relay/a', route)
    const cycle = [route.at(-2) ?? 'a', 'a', ...route.slice(0, -1)]
      .map((id) => `/relay/${id}`)
      .join(' → ')
    expect(error).toEqual({ code: 'WAIT_CYCLE', message: expect.stringContaining(`: ${cycle}.`) })
  },
)

test('cancelling the root ends a three-level tree, and no late result restarts it', async () => {
  const working = gate()
  let signal
  const down = (type) =>
    listener(async (ctx) =>
      (await ctx.spawn(type, 'a', {}, { initialMessage: 'go', wake: 'runFinished' })).text(),
    )
  const leaf = (ctx) => (
    ctx.recordRun(),
    ctx
      .step('first', () => {})
      .then(() => ctx.step('work', (step) => ((signal = step.signal), working.pass())))
  )
  const runtime = startRuntime({ root: down('middle'), middle: down('leaf'), leaf })
  await runtime.post('/root/a')
  await working.reached

  expect(await runtime.cancel('/root/a')).toEqual({
    cancelled: ['/root/a', '/middle/a', '/leaf/a'],
  })
  // A remote worker hears of it over its connection, which the reply does not wait for.
  if (process.env.WAKELOG_TEST_HANDLERS === 'remote')
    await expect.poll(() => signal.aborted).toBe(true)
  expect(signal.aborted).toBe(true)
  working.open('late')
  await runtime.settle()
  for (const type of ['root', 'middle', 'leaf']) {
    expect(await runtime.rows(`/${type}/a`, 'outcomes')).toMatchObject([{ status: 'cancelled' }])
  }
  expect(await runtime.rows('/leaf/a', 'runs')).toMatchObject([{ status: 'cancelled' }])
})

test('kill and purge go down the tree', async () => {
  const runtime = startRuntime({
    stuck: never,
    parent: (ctx) => ctx.spawn('stuck', 'a', {}, { initialMessage: 'go' }),
  })
  await runtime.call('/parent/a')
  await runtime.kill('/parent/a')
  expect((await runtime.list({ status: 'stopped' })).entities).toHaveLength(2)

  await runtime.kill('/parent/a', { purge: true })
  expect((await runtime.list()).entities).toEqual([])
})

test("a parent that waits for a message in its name is answered when the child's run takes it in", async () => {
  const replying = gate()
  const model = await startModelServer([{ text: [replying.pass, 'Red.'] }, 'Blue.'])
  const runtime = startRuntime({
    async parent(ctx, order) {
      const painter = await ctx.spawn('painter', 'a')
      if (order === 'collect') return painter.text()
    },
    painter: (ctx) => ctx.useAgent(model.config()).run(),
  })
  await runtime.call('/parent/a')
  await runtime.post('/painter/a', 'A colour?')
  await replying.reached
  await runtime.post('/painter/a', 'Not red', { mode: 'steer', from: '/parent/a' })
  const id = await runtime.post('/parent/a', 'collect')
  await expect.poll(async () => (await runtime.get('/parent/a')).status).toBe('waiting')
  replying.open()
  await runtime.settle()

  expect((await runtime.peek('/parent/a', id)).status).toBe('completed')
  expect(model.requests).toHaveLength(2)
})
