import { context, propagation, SpanStatusCode, trace } from '@opentelemetry/api'
import {
  InMemorySpanExporter,
  NodeTracerProvider,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-node'
import { describe, expect, onTestFinished, test } from 'vitest'
import { tracing } from '../../../../runtime/features/tracing/plugin.js'
import { agentType, calling, tool } from '../../../support/agents.js'
import { startModelServer } from '../../../support/model-server/index.js'
import { onMessage, startRuntime, startServer } from '../../../support/runtimes.js'
import { startWorker } from '../../../support/workers.js'

function registerSdk() {
  const exporter = new InMemorySpanExporter()
  new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register()
  onTestFinished(() => [trace, context, propagation].forEach((api) => api.disable()))

  const spans = () => exporter.getFinishedSpans()
  const parentOf = (span) =>
    spans().find((each) => each.spanContext().spanId === span.parentSpanContext?.spanId)
  const pathOf = (span) => (parentOf(span) ? `${pathOf(parentOf(span))} > ` : '') + span.name
  return {
    spans,
    named: (name) => spans().filter((span) => span.name === name),
    paths: () => spans().map(pathOf).sort(),
  }
}

async function startRemote(types) {
  const server = await startServer({})
  await startWorker(server, types)
  return server
}

describe.each([
  ['the server', startServer],
  ['a worker', startRemote],
])('with handlers in %s', (_, start) => {
  test("one trace follows a request's sends and spawns to model calls and tools", async () => {
    const sdk = registerSdk()
    const model = await startModelServer([calling('look'), 'Found.'])
    const look = tool('look', () => trace.getTracer('app').startSpan('query').end())
    const server = await start({
      async boss(ctx) {
        await ctx.step('plan', () => 1)
        await ctx.spawn('agent', 'a', {}, { initialMessage: 'Look' })
        ctx.send('/audit/a', 'spawned')
      },
      agent: agentType({ ...model.config(), tools: [look] }),
      audit: () => {},
    })
    await server.call('/audit/a')
    const traceId = 'a1'.repeat(16)
    const headers = { traceparent: `00-${traceId}-${'b2'.repeat(8)}-01` }
    await server.http('POST', '/v1/entities/boss/a/messages', { spawn: true }, headers)

    await expect
      .poll(sdk.paths)
      .toEqual([
        'wake audit',
        'wake boss',
        'wake boss > step plan',
        'wake boss > wake agent',
        'wake boss > wake agent > chat local',
        'wake boss > wake agent > chat local',
        'wake boss > wake agent > execute_tool look',
        'wake boss > wake agent > execute_tool look > query',
        'wake boss > wake audit',
      ])
    expect(sdk.spans().filter((span) => span.spanContext().traceId === traceId)).toHaveLength(8)
    expect(sdk.named('wake agent')[0].attributes).toMatchObject({
      'wakelog.entity.url': '/agent/a',
      'wakelog.status': 'completed',
    })
    const [step] = await server.rows('/agent/a', 'steps')
    expect(sdk.named('chat local')[0].attributes).toMatchObject({
      'gen_ai.provider.name': 'anthropic',
      'gen_ai.usage.input_tokens': step.usage.inputTokens,
      'gen_ai.usage.output_tokens': step.usage.outputTokens,
    })
  })
})

test('a replay at every checkpoint repeats no span', async () => {
  const sdk = registerSdk()
  const model = await startModelServer([calling('look', 'nap'), 'Done.'])
  const runtime = startRuntime({
    it: onMessage(async (ctx) => {
      await ctx.step('plan', () => 1)
      const tools = [tool('look', () => 'seen'), tool('nap', () => ctx.delay('1h'))]
      await ctx.useAgent({ ...model.config(), tools }).run()
    }),
  })
  await runtime.post('/it/a', 'Go')
  await runtime.advance('2h')

  const names = sdk.spans().map(({ name }) => name)
  expect(names.filter((name) => name !== 'resume it').sort()).toEqual([
    'chat local',
    'chat local',
    'execute_tool look',
    'execute_tool nap',
    'resume execute_tool nap',
    'step plan',
    'wake it',
  ])
  expect(sdk.named('resume it').length).toBeGreaterThan(3)
})

test('a failure marks its spans, and shows no secret', async () => {
  const sdk = registerSdk()
  const runtime = startRuntime(
    { it: (ctx) => ctx.step('call', () => Promise.reject(new Error(`Bad ${ctx.secrets.key}`))) },
    { replay: false },
  )
  await runtime.spawn('/it/a', { secrets: { key: 'sk-very-secret' }, initialMessage: 1 })
  await runtime.settle()

  const status = { code: SpanStatusCode.ERROR, message: 'Bad [secret key]' }
  expect(sdk.spans()).toMatchObject([
    { name: 'step call', status },
    { name: 'wake it', status, attributes: { 'error.type': 'HANDLER_FAILED' } },
  ])
})

test('an SDK that is registered late traces the wakes after that', async () => {
  const runtime = startRuntime({ it: (ctx) => ctx.step('plan', () => 1) }, { replay: false })
  await runtime.call('/it/a')
  expect(tracing.around.wake.isIdle()).toBe(true)

  const sdk = registerSdk()
  await runtime.call('/it/a')
  await runtime.settle()
  expect(sdk.paths()).toEqual(['wake it', 'wake it > step plan'])
})

test('each tick of a schedule starts a trace of its own', async () => {
  const sdk = registerSdk()
  const runtime = startRuntime({ it: (ctx) => ctx.schedule('tick', { every: '1m' }) })
  await runtime.call('/it/a')
  await runtime.advance('2m')
  expect(sdk.paths()).toEqual(['wake it', 'wake it', 'wake it'])
  expect(new Set(sdk.spans().map((span) => span.spanContext().traceId)).size).toBe(3)
})
