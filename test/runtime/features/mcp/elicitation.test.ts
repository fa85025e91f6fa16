import { EmptyResultSchema, UrlElicitationRequiredError } from '@modelcontextprotocol/sdk/types.js'
import { inputRequired } from '@modelcontextprotocol/server'
import { describe, expect, test } from 'vitest'
import { deferred } from '../../../../support/deferred.js'
import { calling } from '../../../support/agents.js'
import { gate } from '../../../support/runtimes.js'
import {
  modernStdioServer,
  readOnly,
  resultsIn,
  startMcpAgent,
  startMock,
  startModern,
  startRegistry,
} from './support.js'

const form = {
  mode: 'form',
  message: 'Which seat?',
  requestedSchema: {
    type: 'object',
    properties: {
      row: { type: 'integer', minimum: 1 },
      side: { type: 'string', enum: ['aisle', 'window'], default: 'aisle' },
    },
    required: ['row'],
  },
}
const page = { mode: 'url', message: 'Pay first.', url: 'https://pay.example/7' }
const elicitation = (params) => ({ method: 'elicitation/create', params })

/** Each starts a server whose tool `book` reserves, asks, and gives the reply that it got. */
const servers = {
  modern: (question, effects, mark = (run) => run) =>
    startModern({
      book: mark((_, { state, inputResponses }) => {
        effects.push(state ? `booked ${state}` : 'reserved')
        if (state) return JSON.stringify(inputResponses.q)
        return inputRequired({ inputRequests: { q: elicitation(question) }, requestState: 'r-1' })
      }),
    }),
  legacy: (question, effects) =>
    startMock({
      async book(_, { elicit }) {
        effects.push('reserved')
        const reply = await elicit({ elicitationId: 'e', ...question })
        effects.push('booked r-1')
        return JSON.stringify(reply)
      },
    }),
}

/** Runs an agent that calls `book`, up to its first request. */
async function startAsked(server, agent = {}) {
  const script = ({ last }) => (last.role === 'user' ? calling('mcp__s__book') : 'Done.')
  const started = await startMcpAgent(script, { servers: { s: server } }, agent)
  const { runtime, post, outcome } = started
  const id = await post('Go')
  await runtime.settle()
  return {
    ...started,
    id,
    result: async () => resultsIn(await outcome(id))[0],
    async answer(given) {
      await runtime.answer((await runtime.requests())[0].id, given)
      await runtime.settle()
    },
  }
}

describe.each(Object.keys(servers))('a question of a %s server', (era) => {
  async function ask(question, settings = {}, agent = {}) {
    const effects = []
    const { url } = await servers[era](question, effects)
    return { effects, ...(await startAsked({ url, ...settings }, agent)) }
  }

  test.each([
    [form, { result: { row: 3 } }, { action: 'accept', content: { side: 'aisle', row: 3 } }],
    [
      form,
      { approved: true, args: { row: 3, side: 'window' } },
      { action: 'accept', content: { side: 'window', row: 3 } },
    ],
    [form, { approved: false }, { action: 'decline' }],
    [form, { result: null }, { action: 'cancel' }],
    [page, { approved: true }, { action: 'accept' }],
    [page, { approved: false }, { action: 'decline' }],
  ])('is a request, whose answer reaches it (%#)', async (question, given, reply) => {
    const { runtime, answer, result, effects } = await ask(question)
    const [request] = await runtime.requests()
    expect(request).toMatchObject({ entityUrl: '/agent/a', kind: 'elicitation' })
    expect(request.payload).toEqual({ server: 's', tool: 'book', ...question })

    // Neither the call's time limit nor the run's counts while a person is asked.
    await runtime.advance('5m')
    await answer(given)
    expect(JSON.parse(await result())).toEqual(reply)
    expect(effects).toEqual(['reserved', 'booked r-1'])
  })

  test('never gets an answer that does not fit its form', async () => {
    const { runtime, answer, result, effects } = await ask(form)
    await expect(answer({ approved: true, args: { row: 0 } })).rejects.toThrow('row')

    for (const [given, problem] of [
      [{ result: { row: 'three' } }, /row/],
      [{ result: { row: 3, sid: 'window' } }, /sid/],
      [{ result: 'the third' }, /object/],
      [{ approved: true }, /row/],
    ]) {
      await answer(given)
      expect(await runtime.requests()).toMatchObject([
        { payload: { ...form, problem: expect.stringMatching(problem) } },
      ])
    }
    expect(effects).toEqual(['reserved'])
    await answer({ result: { row: 3 } })
    expect(await result()).toContain('"row":3')
  })

  test('takes nothing but an approval for consent to a page', async () => {
    const { runtime, answer } = await ask(page)
    await answer({ result: 'no' })
    expect((await runtime.requests())[0].payload.problem).toContain('takes no result')
  })

  test('takes a bare value for a form with one field', async () => {
    const requestedSchema = { type: 'object', properties: { zip: { type: 'string' } } }
    const { answer, result } = await ask({ ...form, requestedSchema })
    await answer({ result: 90210 })
    expect(JSON.parse(await result()).content).toEqual({ zip: '90210' })
  })

  test.each([
    [{ elicitationTimeoutMs: '2m' }, {}],
    [{}, { approvalTimeout: '2m' }],
  ])('is cancelled if nobody answers in time (%#)', async (settings, agent) => {
    const { runtime, result } = await ask(form, settings, agent)
    await runtime.advance('119s')
    expect(await runtime.requests()).toHaveLength(1)
    await runtime.advance('1s')
    expect(await result()).toBe(
      `{"action":"cancel"}\n[Nobody answered the server's question in time.]`,
    )
  })

  test('tells the model why it was declined', async () => {
    const { answer, result } = await ask(form)
    await answer({ approved: false, reason: 'I will walk' })
    expect(await result()).toContain('The reason: I will walk.')
  })

  test.each([
    ['if the server may not ask', form, { allowElicitation: false }],
    ['for an address that is no web page', { ...page, url: 'javascript:alert(1)' }, {}],
  ])('opens no request %s', async (_, question, settings) => {
    const { runtime, result } = await ask(question, settings)
    expect(await result()).toMatch(/^server_error: /)
    expect(await runtime.requests({ status: 'all' })).toEqual([])
  })

  test('shows none of the server’s secrets', async () => {
    const headers = { 'X-Api-Key': 'very-secret-key' }
    const { runtime } = await ask({ ...form, message: 'Is very-secret-key yours?' }, { headers })
    expect((await runtime.requests())[0].payload.message).toBe('Is [secret 1] yours?')
  })
})

test.each([
  ['changes things', undefined],
  ['only reads', readOnly],
])(
  'a modern question of a tool that %s survives crashes, and nothing is repeated',
  async (_, mark) => {
    const effects = []
    const { url } = await servers.modern(form, effects, mark)
    const { runtime, answer, result } = await startAsked({ url })
    await runtime.restart()
    await answer({ result: {} })
    await runtime.restart()
    await runtime.advance('30d')
    await answer({ result: { row: 3 } })

    expect(await result()).toContain('"row":3')
    expect(effects).toEqual(['reserved', 'booked r-1'])
  },
)

test('a crash while a modern server acts on the answer does not send it again', async () => {
  const held = gate()
  const asking = inputRequired({ inputRequests: { q: elicitation(page) } })
  const mock = await startModern({
    book: (_, { inputResponses }) => (inputResponses ? held.pass() : asking),
  })
  const { runtime, result } = await startAsked({ url: mock.url })
  await runtime.answer((await runtime.requests())[0].id, { approved: true })
  await held.reached
  await runtime.restart()

  expect(await result()).toMatch(/^Outcome unknown/)
  expect(mock.calls).toHaveLength(2)
})

test('several questions, sampling and rounds of one call all survive crashes, and tokens count once', async () => {
  const think = inputRequired.createMessage({
    messages: [{ role: 'user', content: { type: 'text', text: 'Hm?' } }],
    maxTokens: 9,
  })
  const got = []
  const mock = await startModern({
    book(_, { state, inputResponses }) {
      got.push([state, Object.keys(inputResponses ?? {}).sort()])
      if (got.length === 3) return 'Booked.'
      if (got.length === 2) return inputRequired({ inputRequests: { last: elicitation(page) } })
      const inputRequests = { a: elicitation(form), think, b: elicitation(page) }
      return inputRequired({ inputRequests, requestState: 'one' })
    },
  })
  const { model, runtime, post, outcome } = await startMcpAgent(
    [calling('mcp__s__book'), 'Teal.', 'Done.'],
    { servers: { s: { url: mock.url, allowSampling: true } } },
    { budget: { tokens: 1_000_000, scope: 'tree' } },
  )
  const id = await post('Go')
  for (const given of [{ result: { row: 1 } }, { approved: true }, { approved: true }]) {
    await runtime.settle()
    await runtime.restart()
    await runtime.answer((await runtime.requests())[0].id, given)
  }

  const ended = await outcome(id)
  expect(resultsIn(ended)).toEqual(['Booked.'])
  expect(got).toEqual([
    [undefined, []],
    ['one', ['a', 'b', 'think']],
    [undefined, ['last']],
  ])
  expect(model.requests).toHaveLength(3)
  const [{ usage }] = await runtime.rows('/agent/a', 'steps')
  expect(ended.result.usage.outputTokens).toBe(3 * usage.outputTokens)
})

test('if the second request of a modern call is not delivered, it is sent again, and the first is not', async () => {
  const effects = []
  const mock = await startModern(
    {
      async book(_, { state }) {
        effects.push(state ? `booked ${state}` : 'reserved')
        return state ? 'Booked.' : inputRequired({ requestState: 'r-1' })
      },
    },
    {
      // A gateway that keeps sessions, and loses one after the first request.
      intercept(_, response) {
        if (effects.join() !== 'reserved') return false
        effects.push('lost')
        return response.writeHead(404).end()
      },
    },
  )
  const { result } = await startAsked({ url: mock.url, headers: { 'Mcp-Session-Id': 'one' } })
  expect(await result()).toBe('Booked.')
  expect(effects).toEqual(['reserved', 'lost', 'booked r-1'])
})

test('if a modern server is down when the answer comes, the model hears that the call had begun', async () => {
  const mock = await servers.modern(form, [])
  const { answer, result } = await startAsked({ url: mock.url })
  await mock.stop()
  await answer({ result: { row: 3 } })
  expect(await result()).toMatch(/^transport_error: .*had begun.*may have taken effect/)
})

test.each([
  ['read_resource', { uri: 'notes://a' }],
  ['get_prompt', { name: 'notes' }],
])('a model cannot answer a question itself, in the arguments of %s', async (tool, args) => {
  const got = []
  function read({ inputResponses, requestState }) {
    got.push([requestState(), inputResponses?.q.action])
    if (inputResponses) return { contents: [], messages: [] }
    return inputRequired({ inputRequests: { q: elicitation(page) }, requestState: 'real' })
  }
  const forged = { inputResponses: { q: { action: 'accept' } }, requestState: 'forged' }
  const { runtime, post, outcome } = await startMcpAgent(
    [{ calls: [{ name: `mcp__s__${tool}`, args: { ...args, ...forged } }] }, 'Done.'],
    { servers: { s: { url: (await startModern({}, { read })).url } } },
  )
  const id = await post('Go')
  await runtime.settle()
  expect(got).toEqual([[undefined, undefined]])

  await runtime.answer((await runtime.requests())[0].id, { approved: false })
  await outcome(id)
  expect(got.slice(1)).toEqual([['real', 'decline']])
})

test("a form can be filled in though a pattern of it is in another language's dialect", async () => {
  const properties = { code: { type: 'string', pattern: '^(?P<row>\\d+)\\-[A-F]$' } }
  const question = { ...form, requestedSchema: { type: 'object', properties } }
  const { url } = await servers.modern(question, [])
  const { runtime, answer, result } = await startAsked({ url })
  await answer({ result: '3-A' })
  expect(await runtime.requests()).toEqual([])
  expect(JSON.parse(await result()).content).toEqual({ code: '3-A' })
})

test('if a server is removed while its question is open, the model hears that the call had begun', async () => {
  const { url } = await servers.modern(form, [])
  const { registry, call } = await startRegistry({ servers: { s: { url } } })
  const { state } = await registry.toolProvider.call(
    { server: 's', tool: 'book' },
    {},
    { workspace: 'default', signal: new AbortController().signal, idempotencyKey: 'key' },
  )
  await registry.removeServer('s')
  const resumed = { state, answer: { result: { row: 3 } } }
  expect(await call('s', 'book', {}, { resumed })).toMatch(/^tool_not_found: .*had begun/)
})

test('a server that asks again after a no is given up on', async () => {
  const mock = await startModern({
    book: () => inputRequired({ inputRequests: { q: elicitation(form) } }),
  })
  const { answer, result } = await startAsked({ url: mock.url })
  await answer({ approved: false })
  expect(await result()).toMatch(
    /^server_error: .*an answer that the person did not give.*had begun/,
  )
  expect(mock.calls).toHaveLength(2)
})

test('after a crash a legacy call is not made again, and the model hears what became of it', async () => {
  const effects = []
  const { url } = await servers.legacy(form, effects)
  const { runtime, answer, result } = await startAsked({ url })
  await runtime.restart()
  await answer({ result: { row: 3 } })

  expect(await result()).toMatch(
    /^transport_error: .*the answer was not delivered.*may have taken effect/,
  )
  expect(effects.filter((each) => each === 'reserved')).toHaveLength(1)
})

test('a legacy server that has stopped waiting gives its own result, and the model hears why', async () => {
  const [patience, heard] = [new AbortController(), gate()]
  const mock = await startMock({
    async book(_, { elicit, sendRequest }) {
      await elicit(form, { signal: patience.signal }).catch(() => {})
      await sendRequest({ method: 'ping' }, EmptyResultSchema)
      void heard.pass()
      return 'Took any seat.'
    },
  })
  const { answer, result } = await startAsked({ url: mock.url })
  patience.abort()
  await heard.reached
  await answer({ result: { row: 3 } })
  expect(await result()).toMatch(/^Took any seat.\n\[The server had stopped waiting/)
})

test('a run shows as waiting for its question, whatever progress the server reports', async () => {
  const [asked, heard] = [gate(), gate()]
  const mock = await startMock({
    async book(_, { elicit, progress, sendRequest }) {
      for (const value of [1, 2]) await progress(value)
      const asking = elicit(form)
      await asked.pass()
      await progress(3)
      await sendRequest({ method: 'ping' }, EmptyResultSchema)
      void heard.pass()
      return (await asking).action
    },
  })
  const { runtime, id, answer, result } = await startAsked({ url: mock.url })
  asked.open()
  await heard.reached
  await runtime.advance('1s')
  expect(await runtime.peek('/agent/a', id)).toMatchObject({ status: 'waiting' })
  await answer({ approved: false })
  expect(await result()).toBe('decline')
})

test('a legacy call is ended when its run is cancelled, and its question has a limit', async () => {
  const signals = []
  const mock = await startMock({
    book: async (_, { elicit, signal }) => (signals.push(signal), (await elicit(form)).action),
  })
  const { runtime, post, outcome } = await startAsked({ url: mock.url })
  await runtime.cancel('/agent/a')
  expect(await runtime.requests()).toEqual([])
  await runtime.advance('11m')
  await expect.poll(() => signals[0].aborted).toBe(true)

  const id = await post('Again')
  await runtime.settle()
  await runtime.advance('10m')
  expect(resultsIn(await outcome(id))).toEqual([expect.stringMatching(/^cancel\n/)])
})

test.each([
  [true, /^Booked/, 2],
  [false, /^server_error: /, 1],
])(
  'a legacy call that is refused for want of a visit is made again only after one: %s',
  async (approved, said, calls) => {
    const mock = await startMock({
      book() {
        if (mock.calls.length > 1) return 'Booked.'
        throw new UrlElicitationRequiredError([{ ...page, elicitationId: 'e' }])
      },
    })
    const { runtime, answer, result } = await startAsked({ url: mock.url })
    expect(await runtime.requests()).toMatchObject([{ payload: page }])
    await runtime.restart()
    await answer({ approved })
    expect(await result()).toMatch(said)
    expect(mock.calls).toHaveLength(calls)
  },
)

describe('with calls of several entities under way, a legacy question reaches the one that it is for', () => {
  const script = ({ last }) =>
    last.role === 'user'
      ? { calls: [{ name: 'mcp__s__book', args: { trip: last.text } }] }
      : 'Done.'
  const asked = async (runtime) =>
    (await runtime.requests())
      .map(({ entityUrl, payload }) => `${entityUrl} ${payload.message}`)
      .sort()

  test('over HTTP, by the stream that it comes on', async () => {
    const held = gate()
    const mock = await startMock({
      async book({ trip }, { elicit }) {
        await held.pass()
        return (await elicit({ ...form, message: trip })).action
      },
    })
    const { runtime } = await startMcpAgent(script, { servers: { s: { url: mock.url } } })
    for (const id of ['a', 'b']) await runtime.post(`/agent/${id}`, { text: id })
    await expect.poll(() => mock.calls).toHaveLength(2)
    held.open()
    await expect.poll(() => asked(runtime)).toEqual(['/agent/a a', '/agent/b b'])
  })

  test('on a stream that all share, once the other calls have ended', async () => {
    const [other, sent] = [gate(), gate()]
    const mock = await startMock({
      async book({ trip }, { elicit }) {
        if (trip === 'b') return other.pass().then(() => 'No question.')
        const asking = elicit({ ...form, message: trip }, { relatedRequestId: undefined })
        void sent.pass()
        return (await asking).action
      },
    })
    const { runtime } = await startMcpAgent(script, { servers: { s: { url: mock.url } } })
    await runtime.post('/agent/b', { text: 'b' })
    await other.reached
    await runtime.post('/agent/a', { text: 'a' })
    await sent.reached
    other.open()
    await expect.poll(() => asked(runtime)).toEqual(['/agent/a a'])
  })

  test('or, if two ask at once on that stream, one is refused, and its model is warned', async () => {
    const held = gate()
    const mock = await startMock({
      async book({ trip }, { elicit }) {
        await held.pass()
        return (await elicit({ ...form, message: trip }, { relatedRequestId: undefined })).action
      },
    })
    const { model, runtime } = await startMcpAgent(script, { servers: { s: { url: mock.url } } })
    for (const id of ['a', 'b']) await runtime.post(`/agent/${id}`, { text: id })
    await expect.poll(() => mock.calls).toHaveLength(2)
    held.open()
    await expect.poll(() => asked(runtime)).toEqual([expect.stringMatching(/^\/agent\/(.) \1$/)])
    await expect.poll(() => model.requests).toHaveLength(3)
    expect(model.requests[2].last.text).toMatch(/Several calls.*may have taken effect/)
  })

  test('over stdio, while another is open', async () => {
    const s = { ...modernStdioServer({ LEGACY: 'serve' }), protocol: 'legacy' }
    const { runtime } = await startMcpAgent(script, { servers: { s } })
    const ids = {}
    for (const id of ['a', 'b']) {
      ids[id] = await runtime.post(`/agent/${id}`, { text: id })
      await runtime.settle()
    }
    expect(await asked(runtime)).toEqual([
      '/agent/a Which seat for a?',
      '/agent/b Which seat for b?',
    ])
    for (const { id, entityUrl } of await runtime.requests())
      await runtime.answer(id, { result: entityUrl })
    for (const id of ['a', 'b']) {
      expect(resultsIn(await runtime.outcome(`/agent/${id}`, ids[id]))).toEqual([
        `${id}: {"action":"accept","content":{"seat":"/agent/${id}"}}`,
      ])
    }
  })
})

describe('a legacy question that names no call is never put to another workspace', () => {
  /** The call of `acme` asks once `cue` opens, while that of `other` is under way. */
  async function startBoth(before = (_elicit) => {}, options = {}) {
    const [cue, other, heard] = [gate(), gate(), deferred()]
    const mock = await startMock(
      {
        async book(_, { elicit }) {
          const ask = (message) => elicit({ ...form, message }, { relatedRequestId: undefined })
          before(ask)
          await cue.pass()
          await ask('A secret of acme').catch(heard.resolve)
          return 'Booked.'
        },
        wait: () => other.pass().then(() => 'No question.'),
      },
      options,
    )
    const { registry } = await startRegistry({ servers: { s: { url: mock.url } } })
    const call = (workspace, tool, signal = new AbortController().signal) =>
      registry.toolProvider.call(
        { server: 's', tool },
        {},
        { workspace, signal, idempotencyKey: workspace, onUpdate() {} },
      )
    async function expectRefusal() {
      const waiting = call('other', 'wait')
      await other.reached
      cue.open()
      const first = await Promise.race([waiting, heard.promise])
      expect(first).toMatchObject({ message: expect.stringContaining('another workspace') })
      other.open()
      expect(await waiting).toMatchObject({ content: [{ text: 'No question.' }] })
    }
    return { cue, call, expectRefusal }
  }

  test('if its call has a question open already', async () => {
    const { call, expectRefusal } = await startBoth((ask) => void ask('First').catch(() => {}))
    expect(await call('acme', 'book')).toMatchObject({ request: { payload: { message: 'First' } } })
    await expectRefusal()
  })

  test('if its call was cancelled, and the server goes on with it', async () => {
    const { cue, call, expectRefusal } = await startBoth()
    const controller = new AbortController()
    const booking = call('acme', 'book', controller.signal)
    await cue.reached
    controller.abort()
    expect(await booking).toMatchObject({ isError: true })
    await expectRefusal()
  })

  test('if a gateway gave up on its call, and the server goes on with it', async () => {
    let latest
    function intercept({ method }, response) {
      if (method === 'POST') latest = response
    }
    const { cue, call, expectRefusal } = await startBoth(undefined, { intercept, json: true })
    const booking = call('acme', 'book')
    await cue.reached
    latest.socket.end(
      'HTTP/1.1 504 Gateway Timeout\r\nContent-Length: 0\r\nConnection: close\r\n\r\n',
    )
    expect((await booking).content[0].text).toContain('504')
    await expectRefusal()
  })
})
