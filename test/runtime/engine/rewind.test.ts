import { describe, expect, onTestFinished, test } from 'vitest'
import { entity, readTimeline } from 'wakelog/client'
import { calling, startAgent, textsOf, tool } from '../../support/agents.js'
import { startModelServer } from '../../support/model-server/index.js'
import { count, gate, never, onMessage, range, startRuntime } from '../../support/runtimes.js'
import { publicType, refusalOf, SPAWN, startApp } from '../http/end-users/support.js'

const URL = '/agent/a'
const echo = ({ last }) => `Re: ${last.text}`

/** The conversation as a page that is opened now would draw it. */
async function shown(client, url = URL, options = {}) {
  const view = await client.observe(entity(url), options)
  onTestFinished(() => view.close())
  return drawn(view)
}

const drawn = (view) =>
  readTimeline(view).sections.map(
    (section) => section.text ?? section.items.map((item) => item.text ?? item.toolName).join(),
  )

describe('a rewind', () => {
  test('takes the model and the page back, and the log keeps everything', async () => {
    const { runtime, say, model, rows } = await startAgent('messages', echo)
    const [, second] = [await say('one'), await say('two'), await say('three')]
    const live = await runtime.observe(entity(URL))
    onTestFinished(() => live.close())

    await runtime.rewind(URL, { to: second.id })
    await say('four')
    expect(textsOf(model.requests.at(-1))).toEqual(['one', 'Re: one', 'four'])
    const expected = ['one', 'Re: one', 'four', 'Re: four']
    await expect.poll(() => drawn(live)).toEqual(expected)
    expect(await shown(runtime)).toEqual(expected)
    expect(await rows('inbox')).toHaveLength(4)
    expect((await rows('runs')).map((run) => run.run_number)).toEqual([0, 1, 2, 3])
  })

  test('that is repeated leaves later messages alone', async () => {
    const { runtime, say } = await startAgent('messages', echo)
    const [first, second] = [await say('one'), await say('two')]
    await runtime.rewind(URL, { to: first.id })
    await say('three')
    await runtime.rewind(URL, { to: first.id })
    await runtime.rewind(URL, { to: second.id })
    expect(await shown(runtime)).toEqual(['three', 'Re: three'])
  })

  test('can go back past an earlier one', async () => {
    const { runtime, say, model } = await startAgent('messages', echo)
    const [, second, third] = [await say('one'), await say('two'), await say('three')]
    await runtime.ask(URL, { text: 'three again' }, { replaces: third.id })
    await runtime.ask(URL, { text: 'two again' }, { replaces: second.id })
    expect(textsOf(model.requests.at(-1))).toEqual(['one', 'Re: one', 'two again'])
    expect(await shown(runtime)).toEqual(['one', 'Re: one', 'two again', 'Re: two again'])
  })

  test('brings back what compaction has summarised since', async () => {
    const compaction = { contextWindow: 1500, keepLast: 2, summarize: () => 'All of it.' }
    const { runtime, say, model, rows } = await startAgent('messages', () => 'Ok.', { compaction })
    await say('one')
    const { id } = await say('two')
    for (const n of range(4)) await say(`${n} ${'word '.repeat(400)}`)
    expect(await rows('compactions')).not.toEqual([])

    await runtime.ask(URL, { text: 'again' }, { replaces: id })
    expect(textsOf(model.requests.at(-1))).toEqual(['one', 'Ok.', 'again'])
  })

  test('gives the next run what the rewound one had taken in, and nothing that came after', async () => {
    const model = await startModelServer(echo)
    const runtime = startRuntime({
      agent: (ctx, { text }) =>
        text.startsWith('note') ? count(ctx) : ctx.useAgent(model.config()).run(),
    })
    const say = (text, options?) => runtime.call(URL, { text }, options)
    await say('note before')
    const { id } = await say('ask')
    await say('note after')
    await say('ask again', { replaces: id })
    expect(textsOf(model.requests.at(-1)).join()).toMatch(/^note before\W+ask again$/)
    expect(await runtime.rows(URL)).toEqual([{ key: 'n', value: 2 }])
  })

  test('ends the reply in progress, and withdraws what its sender has queued', async () => {
    const slow = gate()
    const script = (request) =>
      request.last.text === 'slow' ? { text: ['So far', slow.pass] } : echo(request)
    const { runtime, say, post, outcome, model } = await startAgent('messages', script)
    await say('one')
    const running = await post('slow')
    await slow.reached
    const queued = await post('queued')
    const anothers = await post('from staff', { from: 'staff' })

    await runtime.ask(URL, { text: 'fast' }, { replaces: running })
    const statuses = await Promise.all([running, queued, anothers].map(outcome))
    expect(statuses.map(({ status }) => status)).toEqual(['cancelled', 'cancelled', 'completed'])
    const texts = ['one', 'Re: one', 'from staff', 'Re: from staff', 'fast']
    expect(textsOf(model.requests.at(-1))).toEqual(texts)
    expect(await shown(runtime)).toEqual([...texts, 'Re: fast'])
  })

  test('to a steering message keeps the first half of its run', async () => {
    const working = gate()
    const script = (request) => (request.last.text === 'go' ? calling('work') : echo(request))
    const tools = [tool('work', () => working.pass().then(() => 'Worked'))]
    const { runtime, post, outcome, model } = await startAgent('chat', script, { tools })
    await post('go')
    await working.reached
    const steer = await post('left', { mode: 'steer' })
    working.open()
    await outcome(steer)

    await runtime.ask(URL, { text: 'right' }, { replaces: steer })
    expect(textsOf(model.requests.at(-1))).toEqual(['go', '', 'Worked', 'right'])
    expect(await shown(runtime)).toEqual(['go', 'work', 'right', 'Re: right'])
  })

  test("is refused, with nothing lost, while another sender's work is under way", async () => {
    const runtime = startRuntime({ agent: (ctx, wait) => (wait ? ctx.delay('1h') : 'done') })
    const { id } = await runtime.call(URL, false)
    const payment = await runtime.post(URL, true, { from: 'billing' })
    const queued = await runtime.post(URL, false)
    await runtime.settle()

    expect(await refusalOf(runtime.send(URL, false, { replaces: id }))).toBe('NOT_REWINDABLE')
    await runtime.advance('1h')
    for (const each of [payment, queued])
      expect(await runtime.outcome(URL, each)).toMatchObject({ status: 'completed' })
  })

  test('that replaces a queued message leaves the reply in progress alone', async () => {
    const runtime = startRuntime({ agent: (ctx, text) => ctx.delay('1h').then(() => text) })
    const first = await runtime.post(URL, 'one')
    const typo = await runtime.post(URL, 'tow')
    await runtime.settle()
    await runtime.send(URL, 'two', { replaces: typo })
    await runtime.advance('3h')
    expect(await runtime.peek(URL, first)).toMatchObject({ result: 'one' })
    expect((await shown(runtime)).filter(Boolean)).toEqual(['one', 'two'])
  })

  test('replaces a message once, however often the edit is sent', async () => {
    const { runtime, say, model } = await startAgent('messages', echo)
    const { id } = await say('one')
    const edit = (idempotencyKey) =>
      runtime.ask(URL, { text: 'two' }, { replaces: id, idempotencyKey })
    await Promise.all([edit('edit'), edit('edit')])
    await edit('edit')
    expect(await refusalOf(edit('another'))).toBe('NOT_REWINDABLE')
    expect(model.requests).toHaveLength(2)
    expect(await shown(runtime)).toEqual(['two', 'Re: two'])
  })

  test('leaves no failed wake to retry, and a fork follows it', async () => {
    const script = (request) => (request.last.text === 'bad' ? { status: 401 } : echo(request))
    const { runtime, say, model } = await startAgent('messages', script)
    await say('one')
    const { id, status } = await say('bad')
    expect(status).toBe('failed')
    await runtime.rewind(URL, { to: id })
    expect(await refusalOf(runtime.retry(URL, { id }))).toBe('NOT_RETRYABLE')
    expect((await runtime.failures()).failures).toMatchObject([{ id, retryable: false }])

    await runtime.fork(URL, { id: 'b' })
    await runtime.fork('/agent/b', { id: 'c' })
    await runtime.ask('/agent/c', { text: 'two' })
    expect(textsOf(model.requests.at(-1))).toEqual(['one', 'Re: one', 'two'])
    expect(await shown(runtime, '/agent/c')).toEqual(['one', 'Re: one', 'two', 'Re: two'])
  })

  test("leaves another sender's failed wake to be retried", async () => {
    let isDown = true
    const runtime = startRuntime({
      agent: (_, text) => (text === 'pay' && isDown ? Promise.reject(new Error('Down')) : text),
    })
    const { id: to } = await runtime.call(URL, 'one')
    const { id } = await runtime.call(URL, 'pay', { from: 'billing' })
    await runtime.rewind(URL, { to })
    isDown = false
    await runtime.retry(URL, { id })
    expect(await runtime.outcome(URL, id)).toMatchObject({ status: 'completed' })
  })

  test('to a queued message, repeated or refused, withdraws nothing more', async () => {
    const runtime = startRuntime({ agent: (ctx, text) => ctx.delay('1h').then(() => text) })
    await runtime.post(URL, 'one')
    const to = await runtime.post(URL, 'tow')
    await runtime.settle()
    await runtime.send(URL, 'two', { replaces: to })
    await runtime.rewind(URL, { to })
    expect(await refusalOf(runtime.send(URL, 'too', { replaces: to }))).toBe('NOT_REWINDABLE')
    expect((await shown(runtime)).filter(Boolean)).toEqual(['one', 'two'])
  })

  test('withdraws a long queue in slices, with its steering messages and retries', async () => {
    const [working, handled] = [gate(), []]
    function agent(_, text) {
      handled.push(text)
      if (text === 'bad') throw new Error('No')
      return text === 'slow' ? working.pass() : undefined
    }
    const runtime = startRuntime({ agent }, { limits: { slice: 2 } })
    const { id } = await runtime.call(URL, 'bad')
    await runtime.post(URL, 'slow')
    await working.reached
    await runtime.retry(URL, { id })
    for (const n of range(5)) await runtime.post(URL, n, { mode: n % 2 ? 'steer' : 'queue' })
    await runtime.ask(URL, 'good', { replaces: id })
    expect(handled).toEqual(['bad', 'slow', 'good'])
    expect(await shown(runtime)).toEqual(['good'])
  })

  test("in a paused entity withdraws the sender's first message, and waits for another's", async () => {
    const runtime = startRuntime({ agent: () => undefined })
    const [first, second] = [await runtime.call(URL, 'one'), await runtime.call(URL, 'two')]
    await runtime.pause(URL)
    await runtime.post(URL, 'three')
    await runtime.rewind(URL, { to: second.id })
    await runtime.post(URL, 'pay', { from: 'billing' })
    expect(await refusalOf(runtime.rewind(URL, { to: first.id }))).toBe('NOT_REWINDABLE')
    expect(await shown(runtime)).toEqual(['one', 'pay'])
  })

  test('of many messages does not leave the first page empty', async () => {
    const runtime = startRuntime({ agent: () => undefined })
    const ids = []
    for (const n of range(12)) ids.push((await runtime.call(URL, `m${n}`)).id)
    await runtime.rewind(URL, { to: ids[5] })
    expect(await shown(runtime, URL, { recent: 3 })).toEqual(['m2', 'm3', 'm4'])
  })

  test('names a message that it cannot find', async () => {
    const runtime = startRuntime({ agent: () => undefined })
    await runtime.call(URL)
    await expect(runtime.rewind(URL, { to: 'none' })).rejects.toThrow(/no message "none"/)
  })
})

describe('withdrawing', () => {
  const waits = () => startRuntime({ agent: (ctx) => ctx.delay('1h').then(() => count(ctx)) })

  test('takes back a queued or a delayed message, and no other', async () => {
    const runtime = waits()
    const first = await runtime.post(URL, 'first')
    const ids = [
      await runtime.post(URL, 'queued'),
      await runtime.post(URL, 'later', { afterMs: '2h' }),
    ]
    await runtime.settle()
    for (const id of [...ids, ...ids])
      expect(await runtime.withdraw(URL, id)).toMatchObject({ id, status: 'cancelled' })
    expect(await refusalOf(runtime.withdraw(URL, first))).toBe('NOT_WITHDRAWABLE')
    expect(await refusalOf(runtime.withdraw(URL, 'none'))).toBe('MESSAGE_NOT_FOUND')

    await runtime.advance('5h')
    expect(await runtime.rows(URL)).toEqual([{ key: 'n', value: 1 }])
    expect(await shown(runtime)).toEqual(['first', ''])
    expect(await refusalOf(runtime.withdraw(URL, first))).toBe('NOT_WITHDRAWABLE')
  })

  test('is refused for a message whose handler has started, and committed nothing', async () => {
    const step = gate()
    const runtime = startRuntime({ agent: () => step.pass() })
    await runtime.spawn(URL)
    const id = await runtime.post(URL)
    await step.reached
    expect(await refusalOf(runtime.withdraw(URL, id))).toBe('NOT_WITHDRAWABLE')
    step.open()
  })

  test('is refused for a steering message that a run has read, and holds for a permit', async () => {
    const working = gate()
    const script = (request) => (request.last.text === 'go' ? calling('work') : echo(request))
    const config = { tools: [tool('work', working.pass)], limit: { key: 'model', rate: '1/1m' } }
    const { runtime, post } = await startAgent('messages', script, config)
    await post('go')
    await working.reached
    const steer = await post('left', { mode: 'steer' })
    working.open()
    await runtime.settle()
    expect(await refusalOf(runtime.withdraw(URL, steer))).toBe('NOT_WITHDRAWABLE')
  })

  test('works on the first message of a paused entity', async () => {
    const runtime = waits()
    await runtime.spawn(URL)
    await runtime.settle()
    await runtime.pause(URL)
    await runtime.withdraw(URL, await runtime.post(URL))
    expect(await runtime.resume(URL)).toMatchObject({ status: 'idle', queued: 0 })
  })
})

test('a cancel that names its wake ends no other, and takes waiting steers along', async () => {
  const working = gate()
  const script = (request) => (request.last.text === 'go' ? calling('work') : echo(request))
  const tools = [tool('work', () => (working.pass(), never()))]
  const { runtime, post, outcome } = await startAgent('messages', script, { tools })
  const id = await post('go')
  await working.reached
  const [steer, next] = [await post('steer', { mode: 'steer' }), await post('next')]
  expect(await refusalOf(runtime.withdraw(URL, steer))).toBe('NOT_WITHDRAWABLE')

  const clicks = await Promise.all([runtime.cancel(URL, { id }), runtime.cancel(URL, { id })])
  expect(clicks.flatMap(({ cancelled }) => cancelled)).toEqual([URL])
  expect([await outcome(steer), await outcome(next)]).toMatchObject([
    { status: 'cancelled' },
    { status: 'completed' },
  ])
  expect(await runtime.rows(URL, 'toolCalls')).toMatchObject([{ status: 'failed', stopped: true }])
})

test('a failed run that a later reply has answered is not retried', async () => {
  const { runtime, say } = await startAgent('messages', [{ status: 401 }, 'Both.'])
  const { id } = await say('one')
  await say('two')
  await expect(runtime.retry(URL, { id })).rejects.toThrow(/answer it twice/)
})

test('a title is one line, and a handler may give it any text', async () => {
  const runtime = startRuntime({ agent: onMessage((ctx, text) => ctx.setTitle(text)) })
  await runtime.call(URL, '😀'.repeat(1000))
  expect((await runtime.get(URL)).tags.title).toMatch(/^😀+…$/u)
  expect((await runtime.setTitle(URL, ' A\r\ntrip ')).tags).toEqual({ title: 'A trip' })
  expect(await refusalOf(runtime.setTitle(URL, 'x'.repeat(2000)))).toBe('LIMIT_EXCEEDED')
  expect((await runtime.setTitle(URL, ' ')).tags).toEqual({})
})

test('an end user rewinds and withdraws only what they have sent', async () => {
  const app = await startApp({ chat: publicType((ctx, wait) => (wait ? ctx.delay('1h') : 'ok')) })
  const ann = await app.signIn('ann')
  const own = await ann.ask('/chat/a', false, SPAWN)
  const staffs = await app.ask('/chat/a', false)
  await ann.send('/chat/a', true)
  const queued = await app.send('/chat/a', false)

  expect(await refusalOf(ann.rewind('/chat/a', { to: staffs.id }))).toBe('MESSAGE_NOT_FOUND')
  expect(await refusalOf(ann.withdraw('/chat/a', queued.id))).toBe('MESSAGE_NOT_FOUND')
  await ann.rewind('/chat/a', { to: own.id })
  expect(await app.outcome('/chat/a', queued.id)).toMatchObject({ status: 'completed' })
  expect(await shown(ann, '/chat/a')).toEqual(['false'])
})
