/** The methods and events, over JSON lines and over JSON-RPC. */
import { PassThrough, Readable } from 'node:stream'
import { EventSourceParserStream } from 'eventsource-parser/stream'
import { describe, expect, onTestFinished, test } from 'vitest'
import { defaultLimits } from '../../../../protocol/limits.js'
import { serveLines } from '../../../../runtime/features/runs/rpc/jsonl.js'
import { gate } from '../../../support/runtimes.js'
import { forecaster, startReceiver, startRuns, weather } from './support.js'

/** Each gives `call(method, params, events)`, which fills `events` and gives the reply. */
const transports = {
  jsonl(server) {
    const input = new PassThrough()
    const listeners = []
    const write = ({ id, ...event }) => listeners[id](event)
    const served = serveLines(input, { client: server, limits: defaultLimits, defaults: {}, write })
    onTestFinished(() => (input.end(), served))
    return (method, params, events = []) =>
      new Promise((resolve) => {
        const listen = (event) =>
          /^(result|error)$/.test(event.type) ? resolve(event.data) : events.push(event)
        input.write(`${JSON.stringify({ id: listeners.push(listen) - 1, method, params })}\n`)
      })
  },

  rpc:
    (server) =>
    async (method, params, events = []) => {
      const response = await fetch(`${server.url}/rpc`, {
        method: 'POST',
        headers: { accept: 'text/event-stream' },
        body: JSON.stringify({ jsonrpc: '2.0', id: 7, method, params }),
      })
      const text = response.body.pipeThrough(new TextDecoderStream())
      for await (const { data } of text.pipeThrough(new EventSourceParserStream())) {
        const { params, result, error } = JSON.parse(data)
        if (!params) return result ?? { ...error.data, message: error.message }
        events.push(params)
      }
    },
}

/** The types in order, with a text's pieces as one. */
const typesOf = (events) =>
  events
    .map(({ type }) => type)
    .filter((type, at, all) => type !== 'loop:text' || all[at - 1] !== type)
const dataOf = (events, wanted) => events.flatMap(({ type, data }) => (type === wanted ? data : []))
const textOf = (events) =>
  dataOf(events, 'loop:text')
    .map(({ text }) => text)
    .join('')

describe.each(Object.keys(transports))('over %s', (name) => {
  async function start(script) {
    const started = await startRuns(script)
    return { ...started, call: transports[name](started.server) }
  }

  test('a tool is called back, and each event comes once and in order', async () => {
    const { call } = await start(forecaster)
    const events = []
    const { runId, meta } = await call('run', { task: 'Weather?', tools: [weather] }, events)
    const { requestId } = meta.pendingToolCall
    const done = await call('resume', { runId, requestId, result: 'wet' }, events)

    expect(done).toMatchObject({ status: 'done', data: 'It is wet.' })
    expect(typesOf(events)).toEqual([
      'loop:start',
      'loop:tool_call',
      'checkpoint:ask',
      'loop:tool_result',
      'loop:text',
      'loop:done',
    ])
    const input = { city: 'Zürich' }
    expect(events.slice(1, 4).map(({ data }) => data)).toMatchObject([
      { runId, toolName: 'weather', input },
      { runId, requestId, kind: 'tool', input },
      { runId, toolName: 'weather', result: 'wet', isError: false },
    ])
    expect([textOf(events), events.at(-1).data.text]).toEqual(['It is wet.', 'It is wet.'])
    expect(events.filter(({ ts }) => !(Date.parse(ts) > 0))).toEqual([])
  })

  test('a param that is null is not set, but a result may be null', async () => {
    const { call } = await start(forecaster)
    const { runId } = await call('run', { task: 'Go.', tools: [weather], runId: null, model: null })
    expect((await call('resume', { runId, result: null, error: null })).data).toBe('It is null.')
  })

  test('text comes while the model writes, and a cancel gets through', async () => {
    const { call } = await start([{ text: ['So far', gate().pass] }])
    const events = []
    const running = call('run', { task: 'Go.', runId: 'a' }, events)
    await expect.poll(() => textOf(events)).toBe('So far')
    expect((await call('getStatus', { runId: 'a' })).status).toBe('running')
    expect((await call('waitFor', { runId: 'a', timeout: 1 })).status).toBe('running')
    await call('cancel', { runId: 'a' })

    expect((await running).status).toBe('failed')
    expect(events.at(-1)).toMatchObject({ type: 'loop:error', data: { code: 'CANCELLED' } })
  })

  test('start, waitFor and retryWebhook are those of the client', async () => {
    const { call } = await start(['Done.'])
    const receiver = await startReceiver()
    const { runId } = await call('start', { task: 'Go.', webhook: { url: receiver.url } })
    expect((await call('waitFor', { runId })).data).toBe('Done.')
    await receiver.received(1)
    await call('retryWebhook', { runId })
    expect(receiver.requests).toHaveLength(2)
    expect(await call('waitFor', { runId: 'none' })).toMatchObject({ code: 'ENTITY_NOT_FOUND' })
  })

  test("a plan's steps are told, through a pause in one of them", async () => {
    const steps = [
      { id: 'find', action: 'Find it.', dependsOn: [] },
      { id: 'tell', action: 'Tell it.', dependsOn: ['find'] },
    ]
    const { call } = await start([
      JSON.stringify({ steps }),
      { calls: [{ name: 'glob', args: { pattern: '*' } }] },
      'Found.',
      'Told.',
      '{"told": true}',
    ])
    const events = []
    const outputSchema = { type: 'object', required: ['told'] }
    const options = { task: 'Go.', plan: true, tools: ['glob'], approval: ['glob'], outputSchema }
    const { runId } = await call('run', options, events)
    expect((await call('resume', { runId, approved: true }, events)).data).toEqual({ told: true })

    expect(typesOf(events).filter((type) => type !== 'loop:text')).toEqual([
      'loop:start',
      'plan:created',
      'plan:step_start',
      'checkpoint:ask',
      'plan:step_done',
      'plan:step_start',
      'plan:step_done',
      'loop:done',
    ])
    expect(dataOf(events, 'plan:created')).toEqual([{ runId, steps }])
    expect(dataOf(events, 'plan:step_done')).toMatchObject([
      { id: 'find', status: 'done', result: 'Found.' },
      { id: 'tell', status: 'done', result: 'Told.' },
    ])
    expect((await call('run', { ...options, maxTurns: 1 })).message).toContain(
      'cannot have maxTurns',
    )
  })

  test('a step that fails skips those that depend on it, and fails the run', async () => {
    const steps = [
      { id: 'a', action: 'One.' },
      { id: 'b', action: 'Two.', dependsOn: ['a'] },
    ]
    const { call } = await start([JSON.stringify({ steps }), { status: 401 }])
    const events = []
    expect((await call('run', { task: 'Go.', plan: true }, events)).status).toBe('failed')
    expect(dataOf(events, 'plan:step_done').map(({ status }) => status)).toEqual([
      'failed',
      'skipped',
    ])
  })
})

describe('JSON lines', () => {
  const line = JSON.stringify({ id: 'é😀', method: 'start', params: { task: 'Go.', runId: 'a' } })
  const next = JSON.stringify({ id: 2, method: 'getStatus', params: { runId: 'a' } })

  async function serve(client, chunks, limits = defaultLimits) {
    const written = []
    const write = (event) => void written.push(event)
    await serveLines(Readable.from(chunks), { client, limits, defaults: {}, write })
    return written
  }

  test('read alike however they are saved, and wherever the pipe cuts them', async () => {
    const { server } = await startRuns(['Done.'])
    const utf16 = Buffer.from(`\uFEFF${line}\r\n${next}\r\n`, 'utf16le')
    for (const bytes of [
      Buffer.from(`${line}\n${next}`),
      Buffer.from(`\uFEFF${line}\r\n\r\n \t\r\n${next}\r\n`),
      Buffer.from(`${line}\r${next}\r`),
      utf16,
      Buffer.from(utf16).swap16(),
    ]) {
      for (const chunks of [[bytes], [...bytes].map((byte) => Buffer.of(byte))]) {
        expect(await serve(server, chunks)).toMatchObject([
          { id: 'é😀', type: 'result' },
          { id: 2, type: 'result' },
        ])
      }
    }
  })

  test('that are bad each get an error with their number, and the next is served', async () => {
    const { server } = await startRuns(['Done.'])
    const bad = [
      ['{"method":', 'not valid JSON'],
      ['[1]', 'is no call'],
      ['{"method": "rnu"}', 'Did you mean "run"'],
      ['{"method": "run", "parms": {}}', 'Did you mean "params"'],
      ['{"method": "run", "params": [1]}', 'must be an object'],
      ['{"method": "cancel", "params": {}}', 'runId'],
      [Buffer.from('{"method": "é"}', 'latin1'), 'not valid UTF-8'],
      ['x'.repeat(2001), 'too long'],
    ]
    const chunks = [...bad.map(([text]) => text), line].flatMap((text) =>
      [text, '\r\n'].map((part) => Buffer.from(part)),
    )
    expect(await serve(server, chunks, { ...defaultLimits, messageBytes: 1000 })).toMatchObject([
      ...bad.map(([, cause], index) => ({
        type: 'error',
        data: { line: index + 1, message: expect.stringContaining(cause) },
      })),
      { type: 'result' },
    ])
  })
})

describe('JSON-RPC', () => {
  const call = (method, params, id?) => ({ jsonrpc: '2.0', id, method, params })

  test('answers in plain JSON unless events are asked for, and takes batches', async () => {
    const { server } = await startRuns(() => 'Done.')
    const rpc = (body) => server.http('POST', '/rpc', body)
    expect((await rpc(call('run', { task: 'Go.' }, 'x'))).body).toMatchObject({
      jsonrpc: '2.0',
      id: 'x',
      result: { data: 'Done.' },
    })
    expect((await rpc(call('start', { task: 'Go.', runId: 'a' }))).status).toBe(204)

    const batch = [call('waitFor', { runId: 'a' }, 0), call('cancel', { runId: 'none' }), 5]
    expect((await rpc(batch)).body).toMatchObject([
      { id: 0, result: { data: 'Done.' } },
      { id: null, error: { code: -32600 } },
    ])
  })

  test('lets the run go on when its caller hangs up', async () => {
    const held = gate()
    const { server, runs } = await startRuns([{ text: ['Nearly', held.pass, ' done.'] }])
    const leaving = new AbortController()
    await fetch(`${server.url}/rpc`, {
      method: 'POST',
      headers: { accept: 'text/event-stream' },
      body: JSON.stringify(call('run', { task: 'Go.', runId: 'a' }, 1)),
      signal: leaving.signal,
    })
    await held.reached
    leaving.abort()
    expect((await runs.waitFor('a', { timeout: 100 })).status).toBe('running')
    held.open()
    expect((await runs.waitFor('a')).data).toBe('Nearly done.')
  })

  test("has the specification's error codes", async () => {
    const { server } = await startRuns([])
    for (const [body, code] of [
      ['{', -32700],
      [[], -32600],
      [{ id: 1, method: 'run' }, -32600],
      [call('run', {}, {}), -32600],
      [call('toString', {}, 1), -32601],
      [call('run', { tsak: 'Go.' }, 1), -32602],
      [call('run', { task: 'Go.', tools: ['none'] }, 1), -32602],
      [call('getStatus', { runId: 'none' }, 1), -32000],
    ])
      expect((await server.http('POST', '/rpc', body)).body.error.code).toBe(code)
  })

  test("does only what the caller's token may, in the caller's workspace", async () => {
    const { server } = await startRuns(() => 'Done.', {}, { token: 'sesame' })
    async function runWith(scopes, headers = {}) {
      const { token } = await server.createToken({ scopes, workspace: 'acme' })
      const response = await fetch(`${server.url}/rpc`, {
        method: 'POST',
        headers: { authorization: `Bearer ${token}`, ...headers },
        body: JSON.stringify(call('run', { task: 'Go.' }, 1)),
      })
      return response.text()
    }
    expect(await runWith(['read'])).toContain('FORBIDDEN')
    expect(await runWith(['send'])).toContain('"data":"Done."')
    expect(await runWith(['send'], { accept: 'text/event-stream' })).toContain(
      'needs the scope read',
    )
    expect((await server.list()).entities).toEqual([])
  })
})
