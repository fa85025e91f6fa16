import { expect, onTestFinished, test } from 'vitest'
import { createTestRuntime } from 'wakelog/testing'
import { standIn } from '../model.js'
import { registry } from '../registry.js'

/** The real engine, in memory. It has every method of the client. */
function start() {
  const runtime = createTestRuntime(registry, { model: { provider: standIn }, strictReplay: true })
  onTestFinished(() => runtime.stop())
  return runtime
}

test('a counter keeps its count through a crash', async () => {
  const runtime = start()
  await runtime.ask('/counter/a', 'one', { spawn: true })
  await runtime.restart()

  const outcome = await runtime.ask('/counter/a', 'two')
  expect(outcome.result).toBe(2)
})

test('the chat answers with the help of its tool', async () => {
  const { text } = await start().ask('/chat/a', 'What is 6 times 7?', { spawn: true })
  expect(text).toBe('That makes 42.')
})

test('an email waits for approval', async () => {
  const runtime = start()
  const { id } = await runtime.send('/chat/a', 'Email team@example.com hello', { spawn: true })
  await runtime.settle()

  for (const request of await runtime.requests())
    await runtime.answer(request.id, { approved: false })
  expect((await runtime.outcome('/chat/a', id)).text).toBe('That was not done.')
})
