import { describe, expect, test } from 'vitest'
import { add, agentType, calling, startAgent, textsOf, tool } from '../../support/agents.js'
import { formats, startModelServer } from '../../support/model-server/index.js'
import { never, range, startRuntime } from '../../support/runtimes.js'

const limitOf = ({ body }) => body.max_tokens ?? body.max_output_tokens

describe.each(formats)('over %s', (format) => {
  test.each([
    [{ status: 408 }, 'ERR_API', true],
    [{ status: 429 }, 'ERR_RATE_LIMIT', true],
    [{ status: 500 }, 'ERR_API', true],
    [{ status: 529 }, 'ERR_API_OVERLOADED', true],
    [{ hangUp: true }, 'ERR_API', true],
    [{ text: 'Half', cut: true }, 'ERR_STREAM_INCOMPLETE', true],
    [{ events: ['event: message_start\ndata: {"a\n\n'] }, 'ERR_STREAM_PARSE', true],
    [{ status: 400 }, 'ERR_API', false],
    [{ status: 403 }, 'ERR_AUTH', false],
    [{ stop: 'refusal' }, 'ERR_UNEXPECTED_STOP', false],
  ])('%j ends as %s, after four requests if retryable: %s', async (reply, code, retryable) => {
    const { model, sayAndWait, rows } = await startAgent(format, () => reply)

    expect(await sayAndWait('Hi')).toMatchObject({ status: 'failed', error: { code } })
    expect(model.requests).toHaveLength(retryable ? 4 : 1)
    expect(await rows('errors')).toMatchObject([{ error_code: code, retryable }])
  })

  test('Retry-After is honoured, through a restart', async () => {
    const script = [{ status: 429, headers: { 'retry-after': '90' } }, 'Hello.']
    const { model, runtime, post, outcome } = await startAgent(format, script)
    const id = await post('Hi')
    await runtime.advance('60s')
    await runtime.restart()
    await runtime.advance(29_999)
    expect(model.requests).toHaveLength(1)

    await runtime.advance(1)
    expect((await outcome(id)).text).toBe('Hello.')
  })

  test('the text of a stream that broke off is not in the answer or the history', async () => {
    const script = [{ text: [...'Hello'], cut: true }, 'Hello.', 'Bye.']
    const { model, sayAndWait, rows } = await startAgent(format, script)

    expect((await sayAndWait('Hi')).text).toBe('Hello.')
    expect(await rows('texts')).toMatchObject([{ status: 'interrupted' }, { status: 'completed' }])
    await sayAndWait('Bye')
    expect(textsOf(model.requests[2])).toEqual(['Hi', 'Hello.', 'Bye'])
  })

  test('a stalled stream is aborted and retried a bounded number of times', async () => {
    const config = { stallTimeout: '1s', retry: { maxAttempts: 2, backoff: 0 } }
    const { model, runtime, post, outcome, rows } = await startAgent(
      format,
      () => ({ text: ['One', never] }),
      config,
    )
    const id = await post('Hi')
    for (const attempt of range(2)) {
      await expect.poll(() => rows('texts')).toHaveLength(attempt + 1)
      runtime.clock.jump(1000)
      await model.requests[attempt].closed
    }

    expect((await outcome(id)).error.message).toMatch(/sent nothing for 1000 ms.*stallTimeout/)
    expect([model.requests.length, await rows('runs')]).toMatchObject([2, [{ status: 'failed' }]])
  })

  test('a cut-off answer gets a higher limit, and is then continued', async () => {
    const cut = (text) => ({ text, stop: 'length' })
    const { model, say } = await startAgent(
      format,
      [cut('On'), cut('One, '), cut('two, '), 'three.'],
      { maxTokens: 100 },
    )

    expect((await say('Count')).result).toMatchObject({
      text: 'One, two, three.',
      usage: { outputTokens: 20 },
    })
    expect(model.requests.map(limitOf)).toEqual([100, 400, 400, 400])
    expect(textsOf(model.requests[1])).toEqual(['Count'])
  })

  test('after three continuations the run fails', async () => {
    const { model, say } = await startAgent(format, () => ({ text: 'a', stop: 'length' }), {
      maxTokens: 100,
    })
    expect(await say('Go')).toMatchObject({ text: 'aaaa', error: { code: 'ERR_MAX_TOKENS' } })
    expect(model.requests).toHaveLength(5)
  })

  test('a call that is cut off at the token limit does not run', async () => {
    let runs = 0
    const script = [{ calls: [{ name: 'write_file', args: '{"path": "a' }], stop: 'length' }, 'Oh.']
    const { model, say } = await startAgent(format, script, {
      tools: [tool('write_file', () => ++runs)],
    })
    await say('Write')

    expect(runs).toBe(0)
    expect(model.requests[1].turns.slice(1)).toMatchObject([
      { calls: [{ args: {} }] },
      { isError: true, text: expect.stringContaining('cut short') },
    ])
  })
})

test('a higher limit that the model refuses is given up', async () => {
  const script = [
    { text: 'One', stop: 'length' },
    { status: 400, message: 'max_tokens: 400 > 128' },
    'One.',
  ]
  const { model, say } = await startAgent('messages', script, { maxTokens: 100 })
  expect((await say('Go')).text).toBe('One.')
  expect(model.requests.map(limitOf)).toEqual([100, 400, 100])
})

test('an overload reported inside the stream is retried', async () => {
  const error = { type: 'error', error: { type: 'overloaded_error', message: 'Overloaded' } }
  const { sayAndWait } = await startAgent('messages', [{ events: [error] }, 'Hello.'])
  expect((await sayAndWait('Hi')).text).toBe('Hello.')
})

test('retryOn overrules the default either way, and is asked once for each failure', async () => {
  const seen = []
  const retryOn = ({ status, attempt }) => (seen.push([status, attempt]), status === 400)
  const { sayAndWait } = await startAgent('chat', [{ status: 400 }, { status: 500 }], {
    retry: { retryOn },
  })
  expect((await sayAndWait('Hi')).status).toBe('failed')
  expect(seen).toEqual([
    [400, 1],
    [500, 2],
  ])
})

test('a fallback of another provider takes over for the rest of the run', async () => {
  const other = await startModelServer([calling('add'), 'Done.'])
  const { provider, baseUrl } = other.config('responses')
  const script = [{ thinking: 'Hm.', ...calling('add') }, { status: 529 }, { status: 529 }]
  const { model, sayAndWait, rows } = await startAgent('messages', script, {
    tools: [add],
    retry: false,
    fallback: ['smaller', { provider, baseUrl, model: 'spare' }],
  })

  expect((await sayAndWait('Go')).text).toBe('Done.')
  expect([...model.requests, ...other.requests].map(({ body }) => body.model)).toEqual([
    'local',
    'local',
    'smaller',
    'spare',
    'spare',
  ])
  expect(await rows('errors')).toHaveLength(2)
})

test('a retry of a failed wake makes the failed model call again, and no finished call', async () => {
  let paid = 0
  const ends = []
  const { model, runtime, say, outcome } = await startAgent(
    'messages',
    [calling('pay'), { status: 401 }, 'Paid.'],
    {
      tools: [tool('pay', () => ++paid)],
      hooks: { postRun: ({ status }) => ends.push(status) },
    },
  )
  const { id } = await say('Pay')
  await runtime.retry('/agent/a')

  expect((await outcome(id)).text).toBe('Paid.')
  expect([paid, model.requests.length, ends]).toEqual([1, 3, ['failed', 'completed']])
})

test('runTimeout adds up the work of a run, and leaves out its waits', async () => {
  let signal
  const { runtime, post, outcome, rows } = await startAgent(
    'messages',
    [calling('work', 'nap', 'hang', 'work')],
    (ctx) => ({
      runTimeout: '10m',
      tools: [
        tool('work', () => (runtime.clock.jump(360_000), 'worked')),
        tool('nap', () => ctx.delay('1d').then(() => 'rested')),
        tool('hang', (_id, _args, given) => ((signal = given), never())),
      ],
    }),
  )
  const id = await post('Go')
  await runtime.settle()
  await runtime.restart({ downtime: '1d' })
  await expect.poll(() => signal).toBeDefined()
  runtime.clock.jump(239_999)
  expect(signal.aborted).toBe(false)
  runtime.clock.jump(1)

  expect((await outcome(id)).error.code).toBe('ERR_RUN_TIMEOUT')
  expect(signal.aborted).toBe(true)
  expect((await rows('toolCalls')).map(({ status }) => status)).toEqual([
    'completed',
    'completed',
    'failed',
    'failed',
  ])
})

test('turnTimeout ends a provider of your own that ignores its signal', async () => {
  let calls = 0
  const provider = { generate: () => (calls++, never()) }
  const runtime = startRuntime({
    agent: agentType({ systemPrompt: '', provider, turnTimeout: '5s', retry: false }),
  })
  const asking = runtime.call('/agent/a', 'Hi')
  await expect.poll(() => calls).toBe(1)
  runtime.clock.jump(5000)
  expect((await asking).error.message).toContain('turnTimeout')
})

test('getApiKey can tell a fallback from the first service of the same provider', async () => {
  const other = await startModelServer(['Hello.'])
  const fallback = { baseUrl: other.config('chat').baseUrl, model: 'spare' }
  const getApiKey = (_, { baseUrl }) => (baseUrl === fallback.baseUrl ? 'second' : 'first')
  const { model, say } = await startAgent('chat', [{ status: 401 }], { fallback, getApiKey })
  await say('Hi')
  expect([model, other].map(({ requests }) => requests[0].headers.authorization)).toEqual([
    'Bearer first',
    'Bearer second',
  ])
})

test('a model that refuses only the higher limit is asked for less, and not left for the fallback', async () => {
  const script = [
    { text: 'Half', stop: 'length' },
    { status: 400, message: 'max_tokens is too high' },
    'Whole.',
  ]
  const { say, model, rows } = await startAgent('messages', script, { fallback: 'other' })
  expect((await say('Hi')).text).toBe('Whole.')
  expect(model.requests.map(({ body }) => body.model)).toEqual(['local', 'local', 'local'])
  expect(await rows('errors')).toEqual([])
})

test('an address with no scheme is a mistake in the config, and is not tried', async () => {
  const { sayAndWait } = await startAgent('chat', [], { baseUrl: 'local:1/v1' })
  expect((await sayAndWait('Hi')).error).toMatchObject({
    code: 'ERR_CONFIG',
    message: expect.stringContaining('Begin it with http://'),
  })
})
