/** Agents as users write them. The compiler checks this file too, and it has no casts. */
import { expect, onTestFinished, test } from 'vitest'
import {
  createEntityRegistry,
  defineTool,
  entity,
  type ModelRequest,
  type StreamingProvider,
} from 'wakelog'
import { readTimeline } from 'wakelog/client'
import { createTestRuntime } from 'wakelog/testing'
import { z } from 'zod'

const refund = defineTool({
  name: 'refund',
  label: 'Refund',
  description: 'Gives money back.',
  parameters: z.object({ cents: z.number() }),
  retrySafe: true,
  concurrencySafe: true,
  needsApproval: ({ cents }) => cents > 100,
  execute(toolCallId, { cents }, signal, onUpdate) {
    onUpdate({ aborted: signal.aborted })
    return { content: [{ type: 'text', text: `${cents} for ${toolCallId}` }], details: { cents } }
  },
})

const locate = defineTool({ name: 'locate', description: 'Asks.', parameters: z.object({}) })

test('an agent with every option, its result and its rows', async () => {
  const requests: ModelRequest[] = []
  const provider: StreamingProvider = {
    name: 'own',
    async *stream({ messages }) {
      const usage = { inputTokens: 3, outputTokens: 2 }
      if (messages.at(-1)?.role === 'tool') {
        yield { type: 'text', text: '{"done":true}' }
        return yield { type: 'finish', reason: 'stop', usage }
      }
      yield { type: 'reasoning', text: 'Hm.' }
      yield { type: 'tool_call', id: 'one', name: 'refund', arguments: '{"cents":500}' }
      yield { type: 'tool_call', id: 'two', name: 'locate', arguments: '{}' }
      yield { type: 'finish', reason: 'tool_calls', usage }
    },
  }

  const registry = createEntityRegistry().define('clerk', {
    async handler(ctx) {
      ctx.useContext({
        sourceBudget: 1000,
        sources: {
          chat: { content: () => ctx.timelineMessages({ since: 0, projection: () => undefined }) },
          mood: { content: () => 'Slow.', cache: 'slow-changing' },
          facts: { content: async () => 'Stable.', max: 100, cache: 'stable' },
          rules: { content: () => 'Pinned.', cache: 'pinned' },
        },
      })
      ctx.useAgent({
        systemPrompt: 'Help.',
        model: 'small',
        provider,
        baseUrl: undefined,
        tools: [refund, locate, ...ctx.electricTools],
        getApiKey: () => undefined,
        onPayload: (body: unknown) => body,
        streamFn: (request, next) => (requests.push(request), next(request)),
        testResponses: undefined,
        maxTurns: 3,
        maxTokens: 100,
        temperature: 0,
        thinking: 'low',
        turnTimeout: '1m',
        runTimeout: '5m',
        budget: 1000,
        output: z.object({ done: z.boolean() }),
        approval: ['delete_*'],
        permissions: { rules: [{ tool: 'bash', action: 'deny' }] },
        hooks: { postRun: ({ status }) => ctx.setTag('last', status) },
        compaction: { keepLast: 6 },
        offload: true,
        retry: { maxAttempts: 2 },
        fallback: 'large',
      })
      return ctx.agent.run()
    },
  })
  const runtime = createTestRuntime(registry)
  onTestFinished(() => runtime.stop())

  const { id } = await runtime.send('/clerk/a', { text: 'Refund me.' }, { spawn: true })
  await runtime.settle()
  const [approval] = await runtime.requests()
  expect(approval).toMatchObject({
    entityUrl: '/clerk/a',
    kind: 'approval',
    payload: { toolName: 'refund', args: { cents: 500 } },
  })
  await runtime.answer(approval?.id ?? '', { approved: true, args: { cents: 200 } })
  await runtime.settle()
  for (const request of await runtime.requests())
    await runtime.answer(request.id, { result: 'Oslo' })

  expect((await runtime.outcome('/clerk/a', id)).result).toMatchObject({
    status: 'completed',
    text: '{"done":true}',
    result: { done: true },
    toolCalls: [{ name: 'refund', isError: false }, { result: 'Oslo' }],
    usage: { inputTokens: 6, outputTokens: 4 },
  })
  expect(requests).toHaveLength(2)
  expect(requests[0]).toMatchObject({ maxTokens: 100, temperature: 0, thinking: 'low' })
  expect(requests[0]?.systemPrompt).toMatch(/Help\.[^]*Pinned\.[^]*Stable\.[^]*Slow\./)

  const view = await runtime.observe(entity('/clerk/a'))
  view.close()
  const { runs, steps, texts, textDeltas, reasoning, toolCalls, tags } = view.collections
  const run_id = runs.toArray[0]?.key
  expect(runs.toArray).toMatchObject([{ status: 'completed', finish_reason: 'stop' }])
  expect(steps.toArray[0]).toMatchObject({
    run_id,
    step_number: 1,
    status: 'completed',
    finish_reason: 'tool_calls',
    model_provider: 'own',
    model_id: 'small',
    duration_ms: 0,
    usage: { inputTokens: 3 },
  })
  expect(texts.toArray).toMatchObject([{ run_id, status: 'completed' }])
  expect(textDeltas.toArray).toMatchObject([
    { run_id, text_id: texts.toArray[0]?.key, delta: '{"done":true}' },
  ])
  expect(reasoning.toArray).toMatchObject([{ run_id, status: 'completed', text: 'Hm.' }])
  expect(toolCalls.toArray[0]).toMatchObject({
    run_id,
    tool_name: 'refund',
    args: { cents: 200 },
    details: { cents: 200 },
    duration_ms: 0,
    status: 'completed',
  })
  expect(tags.get('last')?.value).toBe('completed')

  expect(readTimeline(view).sections).toMatchObject([
    { kind: 'user_message', from: 'user', text: 'Refund me.' },
    {
      kind: 'agent_response',
      done: true,
      items: [
        { kind: 'reasoning' },
        { kind: 'tool_call', toolCallId: 'one', toolName: 'refund', isError: false },
        { kind: 'tool_call', args: {}, status: 'completed', result: 'Oslo' },
        { kind: 'text', text: '{"done":true}' },
      ],
    },
  ])
})
