import { expect, onTestFinished, test } from 'vitest'
import { createTestRuntime } from 'wakelog/testing'
import { registry } from '../../examples/registry.js'

function start() {
  const runtime = createTestRuntime(registry)
  onTestFinished(() => runtime.stop())
  const ask = async (url, text) => {
    const { result, error } = await runtime.ask(url, { text }, { spawn: true })
    return error ?? result
  }
  return { runtime, ask }
}

test('the manager uses the same three workers for each question', async () => {
  const { runtime, ask } = start()
  await ask('/manager/a', 'Move?')
  expect(await ask('/manager/a', 'Stay?')).toBe(
    ['cost', 'risk', 'time'].map((angle) => `On ${angle}: "Stay?" looks fine.`).join('\n'),
  )
  expect((await runtime.list({ parent: '/manager/a' })).entities).toHaveLength(3)
})

test('map-reduce adds up what its children count', async () => {
  const { runtime, ask } = start()
  expect(await ask('/word-count/a', 'One two. Three. Four five six.')).toBe(6)
  expect((await runtime.list({ type: 'sentence-count' })).entities).toHaveLength(3)
})

test('the pipeline passes a text through its stages', async () => {
  expect(await start().ask('/pipeline/a', '  all   is well ')).toBe('All is well.')
})

test('the dispatcher files each answer under its ticket', async () => {
  const { runtime, ask } = start()
  await ask('/dispatcher/a', 'A refund, please')
  await ask('/dispatcher/a', 'It will not start')
  await runtime.settle()
  expect((await runtime.state('/dispatcher/a')).tickets).toMatchObject([
    { answer: 'Solved by billing' },
    { answer: 'Solved by support' },
  ])
})

test('the debate reads what its sides wrote on the board', async () => {
  const { ask } = start()
  await ask('/debate/a', 'spaces')
  expect(await ask('/debate/a', 'tabs')).toEqual(['I am against tabs', 'I am for tabs'])
})

test('the watcher notes when its counter reaches the limit', async () => {
  const { runtime, ask } = start()
  await runtime.spawn('/watcher/a', { args: { counter: '/counter/a', limit: 2 } })
  const alerts = async () => (
    await ask('/counter/a', 'more'),
    await runtime.settle(),
    (await runtime.state('/watcher/a')).alerts
  )
  expect([await alerts(), await alerts()]).toEqual([[], [{ key: 'limit', value: 2 }]])
})
