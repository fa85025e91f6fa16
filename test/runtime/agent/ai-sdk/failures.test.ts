import { describe, expect, test } from 'vitest'
import { calling, tool } from '../../../support/agents.js'
import { gate, never } from '../../../support/runtimes.js'
import { eventsOf, packagesOf, startModel, startSdkAgent, versions } from './models.js'

describe.each(packagesOf())('%s', (name) => {
  test('a 429 is tried again after the wait that it asks for, and by nobody else', async () => {
    const script = [{ status: 429, headers: { 'retry-after': '40' } }, 'Hello.']
    const { service, runtime, post } = await startSdkAgent(name, script)
    const id = await post('Hi')
    await runtime.advance('39s')
    expect(service.requests).toHaveLength(1)
    await runtime.advance('1s')
    expect((await runtime.peek('/agent/a', id)).text).toBe('Hello.')
  })

  test('a wrong key fails at once', async () => {
    const { sayAndWait } = await startSdkAgent(name, [{ status: 401, message: 'Who are you?' }])
    expect((await sayAndWait('Hi')).error).toMatchObject({
      code: 'ERR_AUTH',
      message: expect.stringContaining('Who are you?'),
    })
  })

  test('a reply that breaks off is asked for again, and its call is not run', async () => {
    let runs = 0
    const script = [{ hangUp: true }, { text: 'I', ...calling('pay'), cut: true }, 'Whole.']
    const { sayAndWait } = await startSdkAgent(name, script, { tools: [tool('pay', () => runs++)] })
    expect([(await sayAndWait('Pay')).text, runs]).toEqual(['Whole.', 0])
  })

  test('a connection that is reset in mid-reply is tried again', async () => {
    const shown = gate()
    const reset = () => shown.pass().then(() => Promise.reject(new Error('Reset')))
    const { runtime, post, rows } = await startSdkAgent(name, [{ text: ['One ', reset] }, 'Whole.'])
    const id = await post('Count')
    await expect.poll(() => rows('textDeltas')).toHaveLength(1)
    shown.open()
    await runtime.advance('1m')
    expect((await runtime.peek('/agent/a', id)).text).toBe('Whole.')
  })

  test('text is shown as it comes, and a cancel closes the connection', async () => {
    const script = [{ text: ['One ', never] }, 'Hello.']
    const { service, runtime, post, say, rows } = await startSdkAgent(name, script)
    await post('Count')
    await expect.poll(() => rows('textDeltas')).toMatchObject([{ delta: 'One ' }])
    await runtime.cancel('/agent/a')
    await service.requests[0].closed

    expect((await say('Hi')).text).toBe('Hello.')
    expect(await rows('runs')).toMatchObject([{ status: 'cancelled' }, { status: 'completed' }])
  })

  test.each(['length', 'refusal'])('the ending "%s" is told apart', async (stop) => {
    const { model } = await startModel(name, [{ text: 'I', stop }])
    expect((await eventsOf(model)).at(-1)).toMatchObject({ type: 'finish', reason: stop })
  })
})

describe.each(versions)('%s', (version) => {
  const start = { type: 'message_start', message: { id: 'msg_1', usage: { input_tokens: 1 } } }
  const overloaded = { type: 'error', error: { type: 'overloaded_error', message: 'Busy' } }

  test.each([
    ['anthropic', [start, overloaded, never], 'ERR_API_OVERLOADED'],
    ['bedrock', [{ throttlingException: { message: 'Busy' } }, never], 'ERR_RATE_LIMIT'],
    [
      'google',
      [{ error: { code: 503, message: 'Busy', status: 'UNAVAILABLE' } }, never],
      'ERR_API_OVERLOADED',
    ],
    [
      'openai',
      [
        {
          type: 'error',
          sequence_number: 1,
          error: { type: 'server_error', code: 'server_error', message: 'Busy' },
        },
        never,
      ],
      'ERR_API',
    ],
  ])(
    "an error in %s's stream keeps its kind, and closes the connection",
    async (provider, events, code) => {
      const failures = []
      const retry = { retryOn: (failure) => void failures.push(failure) }
      const script = [{ events }, 'Hello.']
      const { service, sayAndWait } = await startSdkAgent(`${provider} ${version}`, script, {
        retry,
      })
      expect((await sayAndWait('Hi')).text).toBe('Hello.')
      await service.requests[0].closed
      expect(failures).toMatchObject([{ code, message: expect.stringContaining('Busy') }])
    },
  )

  test.each([
    ['google', 'MALFORMED_FUNCTION_CALL', { retryable: true }],
    ['google', 'LANGUAGE', { retryable: false }],
    ['bedrock', 'malformed_tool_use', { retryable: true }],
    ['bedrock', 'model_context_window_exceeded', { tooLong: true }],
    ['anthropic', 'model_context_window_exceeded', { tooLong: true }],
    ['anthropic', 'schema_enforcement_failed', { retryable: true }],
    ['anthropic', 'pause_turn', { retryable: false }],
    ['openai', 'something_new', { retryable: false, tooLong: false }],
  ])("%s's ending %s is no success", async (provider, raw, fault) => {
    const { model } = await startModel(`${provider} ${version}`, [{ text: 'I', raw, stop: raw }])
    await expect(eventsOf(model)).rejects.toMatchObject({
      code: 'ERR_UNEXPECTED_STOP',
      message: expect.stringContaining(raw),
      ...fault,
    })
  })

  test.each([
    ['openai-chat', 'eos', 'stop'],
    ['openai-chat', 'model_length', 'length'],
    ['openai-chat', 'sensitive', 'refusal'],
    ['bedrock', 'refusal', 'refusal'],
  ])("%s's ending %s, which its package does not know, is read", async (provider, raw, reason) => {
    const { model } = await startModel(`${provider} ${version}`, [{ text: 'I', raw, stop: raw }])
    expect((await eventsOf(model)).at(-1)).toMatchObject({ type: 'finish', reason })
  })

  test('pings count as life', async () => {
    const pauses = [gate(), gate()]
    const seen = []
    const ending = {
      type: 'message_delta',
      delta: { stop_reason: 'end_turn' },
      usage: { output_tokens: 1 },
    }
    const events = [
      start,
      pauses[0].pass,
      { type: 'ping' },
      pauses[1].pass,
      ending,
      { type: 'message_stop' },
    ]
    async function* streamFn(request, next) {
      for await (const event of next(request)) yield (seen.push(event), event)
    }
    const config = { stallTimeout: '1m', retry: false, streamFn }
    const { runtime, post, rows } = await startSdkAgent(
      `anthropic ${version}`,
      [{ events }],
      config,
    )
    await post('Think')
    for (const pause of pauses) {
      await expect.poll(() => seen.splice(0).length).toBeGreaterThan(0)
      runtime.clock.jump(45_000)
      pause.open()
    }
    await runtime.settle()
    expect((await rows('steps'))[0]).toMatchObject({ status: 'completed' })
  })
})
