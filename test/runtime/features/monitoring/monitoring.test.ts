import { expect, onTestFinished, test, vi } from 'vitest'
import { systemClock } from '../../../../support/clock.js'
import { assemble } from '../../../../runtime/assemble.js'
import { resolveConfig } from '../../../../runtime/config.js'
import { createLogger } from '../../../../runtime/logger.js'
import { openSqliteStore } from '../../../../runtime/store/sqlite/sqlite-store.js'
import { Family, render } from '../../../../runtime/features/monitoring/instruments.js'
import { agentType, calling, tool } from '../../../support/agents.js'
import { startModelServer } from '../../../support/model-server/index.js'
import {
  gate,
  never,
  onMessage,
  range,
  recordingLogger,
  startServer,
} from '../../../support/runtimes.js'
import { startWorker } from '../../../support/workers.js'

function parse(text) {
  const lines = text.split('\n').filter((line) => line && !line.startsWith('#'))
  return Object.fromEntries(
    lines.map((line) => line.split(/ (?=\S+$)/)).map(([name, value]) => [name, Number(value)]),
  )
}

const scrape = async ({ url }) => parse(await (await fetch(`${url}/metrics`)).text())

test('the metrics count wakes, failures, tokens and tools, in the server and in workers', async () => {
  const model = await startModelServer([calling('look'), 'Found.'])
  const server = await startServer({
    it: (_, fails) => (fails ? Promise.reject(new Error('No')) : 1),
  })
  await startWorker(server, {
    agent: agentType({ ...model.config(), tools: [tool('look', () => 'seen')] }),
  })
  for (const fails of [false, false, true]) await server.call('/it/a', fails)
  const { usage } = (await server.call('/agent/a', 'Look')).result

  await expect
    .poll(() => scrape(server))
    .toMatchObject({
      'wakelog_wakes_total{type="it",status="completed"}': 2,
      'wakelog_wakes_total{type="agent",status="completed"}': 1,
      'wakelog_wake_failures_total{type="it",code="HANDLER_FAILED"}': 1,
      'wakelog_wake_duration_seconds_count{type="it"}': 3,
      'wakelog_wake_duration_seconds_bucket{type="it",le="+Inf"}': 3,
      'wakelog_model_calls_total{model="local",status="completed"}': 2,
      'wakelog_tokens_total{model="local",kind="input"}': usage.inputTokens,
      'wakelog_tokens_total{model="local",kind="output"}': usage.outputTokens,
      'wakelog_tool_calls_total{tool="look",status="completed"}': 1,
      wakelog_commit_failures_total: 0,
      wakelog_workers: 1,
      wakelog_store_up: 1,
    })
  expect((await scrape(server)).wakelog_commit_duration_seconds_count).toBeGreaterThan(3)
})

test('mailbox depth rises and falls with the mail', async () => {
  const working = gate()
  const server = await startServer({ it: () => working.pass() })
  for (const id of 'aaab') await server.post(`/it/${id}`)
  expect(await scrape(server)).toMatchObject({
    'wakelog_mailbox_depth{type="it"}': 4,
    'wakelog_mailbox_deepest{type="it"}': 3,
    'wakelog_runnable_entities{type="it"}': 2,
  })
  working.open()
  await expect.poll(() => scrape(server)).not.toHaveProperty(['wakelog_mailbox_depth{type="it"}'])
})

test('a label stays text, and labels do not grow without end', () => {
  const samples = [['', { model: 'a"}\\\n' }, 1]]
  expect(render([{ name: 'n', type: 'gauge', help: 'H.', samples }])).toBe(
    '# HELP n H.\n# TYPE n gauge\nn{model="a\\"}\\\\\\n"} 1\n',
  )
  const family = new Family(() => ({ count: 0 }))
  for (const index of range(600)) family.of(`model-${index}`).count++
  expect([family.size, family.get('(other)').count]).toEqual([501, 100])
})

test('with a token, the metrics need it and /health does not', async () => {
  const server = await startServer({}, { token: 'a-token' })
  const status = async (path, headers?) => (await fetch(server.url + path, { headers })).status
  expect([await status('/health'), await status('/metrics')]).toEqual([200, 401])
  expect(await status('/metrics', { authorization: 'Bearer a-token' })).toBe(200)
})

test('/health is 503 from the moment that the server begins to stop', async () => {
  const working = gate()
  const server = await startServer({ it: (ctx) => ctx.step('work', working.pass) })
  await server.post('/it/a')
  await working.reached
  const stopping = server.stop()
  expect(await server.http('GET', '/health')).toMatchObject({
    status: 503,
    body: { status: 'stopping' },
  })
  working.open()
  await stopping
})

test.each([
  ['fails', () => Promise.reject(new Error('Gone'))],
  ['hangs', never],
])('/health is 503 while the store %s, and the metrics still come', async (_, broken) => {
  const store = openSqliteStore()
  const surroundings = { store, clock: systemClock, logger: recordingLogger() }
  const runtime = assemble(resolveConfig({}), surroundings)
  await runtime.engine.start()
  onTestFinished(() => runtime.stop().then(() => store.close()))
  const get = (path) => runtime.app.fetch(new Request(`http://localhost${path}`))
  expect((await get('/health')).status).toBe(200)

  Object.assign(store, { streamAt: broken, backlog: broken })
  const [health, metrics] = await Promise.all([get('/health'), get('/metrics')])
  expect([health.status, await health.json()]).toEqual([503, { status: 'store_unreachable' }])
  expect(parse(await metrics.text()).wakelog_store_up).toBe(0)

  delete store.streamAt
  await expect.poll(async () => (await get('/health')).status).toBe(200)
})

test('each failed attempt is one line of the log, with no secret in it or in the stream', async () => {
  const fail = (ctx) => {
    const { key } = ctx.secrets
    throw Object.assign(new Error(`Refused ${key}`), { headers: { authorization: 'Bearer other' } })
  }
  const model = await startModelServer([{ status: 400, message: 'Bad request' }])
  const server = await startServer({
    it: onMessage(fail, { retry: { maxAttempts: 2, backoff: 1 } }),
    agent: agentType(model.config()),
  })
  await server.spawn('/it/a', { secrets: { key: 'sk-very-secret' } })
  const { id } = await server.call('/it/a')
  await server.call('/agent/a', 'Hi')

  const line = { entity: '/it/a', wake: id, code: 'HANDLER_FAILED', error: 'Refused [secret key]' }
  expect(server.logger.lines).toMatchObject([
    { ...line, attempt: 1, retryInMs: 1, message: 'A wake failed, and will be retried.' },
    { ...line, attempt: 2, stack: expect.stringContaining('monitoring.test.ts') },
    { entity: '/agent/a', code: 'ERR_API', message: 'A wake failed.' },
  ])
  expect(JSON.stringify([server.logger.lines, await server.log('/it/a')])).not.toMatch(
    /sk-very|Bearer/,
  )
})

test("the default logger writes one line of JSON, without an error's other fields", () => {
  const write = vi.spyOn(process.stderr, 'write').mockImplementation(() => true)
  const err = Object.assign(new Error('Refused'), { code: 'E1', headers: { key: 'sk-secret' } })
  createLogger().error({ err }, 'It failed.')
  const lines = write.mock.calls.map(([line]) => JSON.parse(line))
  write.mockRestore()

  const shown = { message: 'Refused', code: 'E1', stack: err.stack }
  expect(lines).toEqual([
    { level: 'error', time: expect.any(String), err: shown, msg: 'It failed.' },
  ])
})
