import { once } from 'node:events'
import { describe, expect, test } from 'vitest'
import { calling, resultsOf, startAgent, tool } from '../../support/agents.js'
import { formats } from '../../support/model-server/index.js'
import { count, gate, never, range, startRuntime } from '../../support/runtimes.js'

test('safe calls run ten at a time, others alone, and results keep the order of the calls', async () => {
  const gates = range(12).map(gate)
  const log = []
  const tools = [
    tool('read', async (_, { n }) => (log.push(n), await gates[n].pass(), n), {
      concurrencySafe: true,
    }),
    tool('write', () => (log.push('write'), 'written')),
  ]
  const calls = [...range(12).map((n) => ({ name: 'read', args: { n } })), { name: 'write' }]
  const { model, say, rows } = await startAgent('messages', [{ calls }, 'Done.'], { tools })
  const asking = say('Go')

  await gates[9].reached
  expect((await rows('toolCalls')).filter(({ status }) => status === 'executing')).toHaveLength(10)
  for (const each of gates.slice(1).reverse()) each.open()
  await expect.poll(async () => (await rows('toolCalls'))[11].status).toBe('completed')
  expect(log).toEqual(range(12))
  gates[0].open()

  const expected = [...range(12).map(String), 'written']
  expect((await asking).result.toolCalls.map(({ result }) => result)).toEqual(expected)
  expect(resultsOf(model.requests[1]).map(({ text }) => text)).toEqual(expected)
})

test('a tool shows its progress, and at its timeout is aborted and rolled back', async () => {
  let signal
  const { runtime, model, say, rows } = await startAgent(
    'messages',
    [calling('slow'), 'Oh.'],
    (ctx) => ({
      tools: [
        tool(
          'slow',
          (_id, _args, given, onUpdate) => {
            signal = given
            count(ctx)
            for (const percent of [10, 20, 30]) onUpdate({ percent })
            return never()
          },
          { timeout: '5s' },
        ),
      ],
    }),
  )
  const asking = say('Go')
  await expect.poll(() => rows('toolCalls')).toMatchObject([{ progress: { percent: 10 } }])
  runtime.clock.jump(100)
  await expect.poll(() => rows('toolCalls')).toMatchObject([{ progress: { percent: 30 } }])
  runtime.clock.jump(4900)
  await asking

  expect([signal.aborted, await rows('rows')]).toEqual([true, []])
  expect(model.requests[1].last).toMatchObject({
    isError: true,
    text: expect.stringContaining('timed out'),
  })
})

describe('a timeout reaches the steps inside', () => {
  const untilAborted = (ctx, entered) => () =>
    ctx.step('outer', () =>
      ctx.step('inner', ({ signal }) => {
        void entered.pass()
        return once(signal, 'abort')
      }),
    )

  test('of a tool', async () => {
    const entered = gate()
    const { runtime, model, say } = await startAgent(
      'messages',
      [calling('slow'), 'Oh.'],
      (ctx) => ({
        tools: [tool('slow', untilAborted(ctx, entered), { timeout: '5s' })],
      }),
    )
    const asking = say('Go')
    await entered.reached
    runtime.clock.jump('5s')

    expect((await asking).text).toBe('Oh.')
    expect(model.requests[1].last.text).toContain('timed out')
  })

  test('of a step, and no step after it', async () => {
    const entered = gate()
    const runtime = startRuntime({
      async slow(ctx) {
        const work = ctx.step('all', untilAborted(ctx, entered), { timeout: '5s' })
        const code = await work.catch((error) => error.code)
        return [code, await ctx.step('next', ({ signal }) => signal.aborted)]
      },
    })
    const asking = runtime.call('/slow/a')
    await entered.reached
    runtime.clock.jump('5s')
    expect((await asking).result).toEqual(['TIMEOUT', false])
  })
})

test("a wait inside a tool does not count towards the tool's timeout", async () => {
  const config = (ctx) => ({
    tools: [tool('nap', () => ctx.delay('1m').then(() => 'rested'), { timeout: '5s' })],
  })
  const { model, sayAndWait } = await startAgent('messages', [calling('nap'), 'Good.'], config, {
    replay: false,
    limits: { lingerMs: 600_000 },
  })
  await sayAndWait('Go')
  expect(model.requests[1].last.text).toBe('rested')
})

test.each([
  [3, 'ok'],
  [2, 'Busy'],
])('a retrySafe tool with %i attempts keeps one idempotency key', async (maxAttempts, text) => {
  const keys = []
  const execute = (_id, _args, _signal, _update, { idempotencyKey }) =>
    keys.push(idempotencyKey) < 3 ? Promise.reject(new Error('Busy')) : 'ok'
  const { model, sayAndWait } = await startAgent('messages', [calling('flaky'), 'Done.'], {
    tools: [tool('flaky', execute, { retrySafe: true, retry: { maxAttempts } })],
  })
  await sayAndWait('Go')
  expect([keys.length, new Set(keys).size, model.requests[1].last.text]).toEqual([
    maxAttempts,
    1,
    text,
  ])
})

describe.each(formats)('over %s', (format) => {
  test.each(['', 'x'])('a result is capped with its emoji whole (%j)', async (pad) => {
    const { model, say } = await startAgent(format, [calling('big'), 'Done.'], {
      tools: [tool('big', () => pad + '🎉'.repeat(60_000))],
      compaction: false,
    })
    await say('Go')
    const { text } = model.requests[1].last
    expect(text.length).toBeLessThanOrEqual(100_000)
    expect(text.slice(-60)).toMatch(/🎉\n\[Cut off: the whole has 12000\d characters.\]$/u)
  })

  test("a tool's image reaches the model", async () => {
    const shot = tool('shot', () => ({
      content: [{ type: 'image', data: 'UElD', mimeType: 'image/png' }],
    }))
    const { model, say } = await startAgent(format, [calling('shot', 'shot'), 'Nice.'], {
      tools: [shot],
    })
    await say('Go')
    expect(JSON.stringify(model.requests[1].body).match(/UElD/g)).toHaveLength(2)
  })
})

describe('offload', () => {
  const rows = range(200).map((id) => ({ id, name: `Row ${id}` }))
  const tools = [
    tool('list', () => rows),
    tool('long', () => 'x'.repeat(60_000)),
    tool('short', () => 'é'.repeat(1024)),
    tool('fails', () => Promise.reject(new Error('e'.repeat(3000)))),
  ]
  const refIn = (text) => /the ref "(.*)"/.exec(text)[1]
  const fetching = (args) => ({ calls: [{ name: 'fetch_data', args }] })

  test('a long result becomes a preview whose ref survives a restart and is private', async () => {
    const args = {}
    const script = ({ last }) =>
      ({ List: calling('list', 'short', 'fails'), Fetch: fetching(args) })[last.text] ?? 'Done.'
    const { model, say, runtime } = await startAgent('messages', script, { tools, offload: true })
    await say('List')
    const [preview, short, failed] = resultsOf(model.requests[1]).map(({ text }) => text)
    expect(preview).toMatch(/^A JSON array of 200 items. The first: {"id":0,"name":"Row 0"}\n/)
    expect([short.length, failed.length]).toEqual([1024, 3000])

    args.ref = refIn(preview)
    await runtime.restart()
    expect(JSON.parse((await say('Fetch')).result.toolCalls[0].result)).toEqual(rows)
    expect((await runtime.call('/agent/b', 'Fetch')).result.toolCalls).toMatchObject([
      { isError: true },
    ])
  })

  test('fetch_data pages, even when permissions are locked', async () => {
    const script = ({ turns }, index) =>
      [
        calling('long'),
        ...[0, 50_000].map((offset) => index && fetching({ ref: refIn(turns[2].text), offset })),
      ][index] ?? 'Done.'
    const permissions = { mode: 'locked', rules: [{ tool: 'long', action: 'allow' }] }
    const { say } = await startAgent('messages', script, { tools, offload: true, permissions })
    const results = (await say('Go')).result.toolCalls.map(({ result }) => result)
    expect(results.map((text) => /^x*/.exec(text)[0].length)).toEqual([500, 50_000, 10_000])
    expect(results[1]).toContain('more from the offset 50000')
  })

  test('the summariser can be replaced', async () => {
    const summarize = ({ toolName, text }) => `${toolName}: ${text.length}`
    const { say } = await startAgent('messages', [calling('long'), 'Done.'], {
      tools,
      offload: { summarize },
    })
    expect((await say('Go')).result.toolCalls[0].result).toMatch(/^long: 60000\n/)
  })
})

test("a secret in a tool's result, error or progress reaches neither the log nor the model", async () => {
  const token = 'hunter2"hunter2'
  const { runtime, model, say } = await startAgent(
    'messages',
    [calling('leaks', 'fails'), 'Ok.'],
    (ctx) => ({
      tools: [
        tool('leaks', (_id, _args, _signal, onUpdate) => (onUpdate(ctx.secrets), ctx.secrets)),
        tool('fails', () => Promise.reject(new Error(`Bad token ${ctx.secrets.token}`))),
      ],
    }),
  )
  await runtime.spawn('/agent/a', { secrets: { token } })
  await say('Go')

  expect(resultsOf(model.requests[1]).map(({ text }) => text)).toEqual([
    '{"token":"[secret token]"}',
    'Bad token [secret token]',
  ])
  expect(JSON.stringify(await runtime.log('/agent/a'))).not.toContain('hunter2')
})

test('a run whose tool results together pass the limit on a value still completes', async () => {
  const config = { tools: [tool('big', () => 'x'.repeat(20_000))] }
  const script = [calling(...range(6).map(() => 'big')), 'Done.']
  const { say, model } = await startAgent('messages', script, config, {
    limits: { valueBytes: 100_000 },
  })
  expect((await say('Go')).status).toBe('completed')
  expect(model.requests[1].last.text).toHaveLength(20_000)
})
