import { expect, onTestFinished, test } from 'vitest'
import { entity, foldEvents, readTimeline } from 'wakelog/client'
import { add, calling, startAgent, tool } from '../support/agents.js'
import { count, gate, range, startServer } from '../support/runtimes.js'

const onServer = { start: startServer }

async function watch(server, url, options?) {
  await server.spawn(url)
  const view = await server.observe(entity(url), options)
  onTestFinished(() => view.close())
  const read = () => readTimeline(view)
  return { view, read, outline: () => read().sections.map(outline) }
}

function outline(section) {
  if (section.kind === 'wake') return `wake ${section.payload.finished_child?.url}`
  if (section.kind === 'user_message') return `> ${section.text} (${section.status})`
  const items = section.items.map((item) => item.text ?? `${item.toolName}=${item.result}`)
  return `< ${items.join('|') || (section.error ?? section.result ?? '')} (${section.status})`
}

test('a run is one response, with its reasoning, tool calls and texts in order', async () => {
  const first = { thinking: 'Sum.', text: 'Wait.', calls: [{ name: 'add', args: { a: 1, b: 2 } }] }
  const { runtime, say } = await startAgent(
    'messages',
    [first, 'Three.'],
    { tools: [add] },
    onServer,
  )
  const { read, outline } = await watch(runtime, '/agent/a')
  expect(read()).toMatchObject({ sections: [], state: 'idle' })

  const { id } = await say('1+2')
  await expect.poll(outline).toEqual(['> 1+2 (completed)', '< Sum.|Wait.|add=3|Three. (completed)'])
  const [message, response] = read().sections
  expect(message).toMatchObject({ key: id, from: 'user', payload: { text: '1+2' } })
  expect(response).toMatchObject({ wakeId: id, done: true, warnings: [] })
  expect(response.items[2]).toMatchObject({
    kind: 'tool_call',
    args: { a: 1, b: 2 },
    isError: false,
  })
  expect(response.usage).toEqual(read().runs[0].usage)
  expect(read()).toBe(read())
})

test('text grows as it streams, and nothing else changes its identity', async () => {
  const [one, two] = [gate(), gate()]
  const script = ['Old.', { thinking: 'Hm.', text: ['A', one.pass, 'B', two.pass, 'C'] }]
  const { runtime, say, post } = await startAgent('messages', script, {}, onServer)
  const { view, read, outline } = await watch(runtime, '/agent/a')
  // This reads between the changes of a commit and the news of its deltas.
  view.collections.texts.subscribeChanges(read)
  await say('first')
  await post('second')
  await expect.poll(() => outline()[3]).toBe('< Hm.|A (running)')
  const before = read()

  one.open()
  await expect.poll(() => outline()[3]).toBe('< Hm.|AB (running)')
  expect(read().state).toBe('working')
  expect(read().sections[3].items[0]).toBe(before.sections[3].items[0])
  expect((await watch(runtime, '/agent/a')).read().sections).toEqual(read().sections)

  two.open()
  await expect.poll(() => outline()[3]).toBe('< Hm.|ABC (completed)')
  for (const index of [0, 1]) expect(read().sections[index]).toBe(before.sections[index])
})

test('a queued message stays below the response, and a steering one divides it', async () => {
  const slow = gate()
  const tools = [tool('slow', () => slow.pass().then(() => 'ok'))]
  const script = [calling('slow'), 'Steered.', 'Later.']
  const { runtime, post } = await startAgent('messages', script, { tools }, onServer)
  const { outline } = await watch(runtime, '/agent/a')
  await post('go')
  await slow.reached
  await post('queued')
  await post('left', { mode: 'steer' })
  await expect
    .poll(outline)
    .toEqual([
      '> go (running)',
      '< slow=undefined (running)',
      '> queued (queued)',
      '> left (queued)',
    ])

  slow.open()
  await expect
    .poll(outline)
    .toEqual([
      '> go (completed)',
      '< slow=ok (completed)',
      '> left (completed)',
      '< Steered. (completed)',
      '> queued (completed)',
      '< Later. (completed)',
    ])
})

test('a cancelled answer keeps its text, and an approval shows as waiting', async () => {
  const tools = [tool('drop', () => 'gone', { needsApproval: true })]
  const script = [{ text: ['Half', gate().pass] }, calling('drop')]
  const { runtime, post } = await startAgent('messages', script, { tools }, onServer)
  const { read, outline } = await watch(runtime, '/agent/a')
  await post('one')
  await expect.poll(() => outline()[1]).toBe('< Half (running)')
  await runtime.cancel('/agent/a')
  await post('two')

  await expect.poll(() => read().state).toBe('waiting')
  expect(read().sections[1]).toMatchObject({
    status: 'cancelled',
    done: true,
    items: [{ text: 'Half', status: 'interrupted' }],
  })
  const [{ id }] = await runtime.requests()
  expect(read().requests).toMatchObject([{ id, kind: 'approval', payload: { toolName: 'drop' } }])
})

test('replies, failures and retries of a handler with no model are responses too', async () => {
  let isBroken = true
  const server = await startServer({
    plain(ctx, payload) {
      if (payload === 'bad' && isBroken) throw new Error('Broken.')
      if (payload === 'lost') ctx.send('/plain/nobody', 1)
      return payload === 'quiet' ? undefined : count(ctx)
    },
  })
  const { read, outline } = await watch(server, '/plain/a')
  for (const payload of ['lost', 'quiet', 'bad']) await server.ask('/plain/a', payload)
  await expect
    .poll(outline)
    .toEqual([
      '> lost (completed)',
      '< 1 (completed)',
      '> quiet (completed)',
      '> bad (failed)',
      '< Broken. (failed)',
    ])
  expect(read().state).toBe('error')
  expect(read().sections[1].warnings).toEqual([
    expect.stringContaining('Not sent to /plain/nobody'),
  ])
  expect(read().sections[4].warnings).toEqual([])

  isBroken = false
  await server.retry('/plain/a')
  await expect.poll(() => outline().slice(3)).toEqual(['> bad (completed)', '< 2 (completed)'])
  expect(read().state).toBe('idle')
})

test('a finished child is a wake, and a kill leaves nothing queued', async () => {
  const server = await startServer({
    parent: async (ctx) =>
      void (await ctx.spawn('child', 'c', {}, { initialMessage: 1, wake: 'runFinished' })),
    child: () => 'done',
  })
  const { read, outline } = await watch(server, '/parent/a')
  await server.ask('/parent/a', 'go')
  await expect.poll(outline).toEqual(['> go (completed)', 'wake /child/c'])
  expect(read().entities).toEqual([{ url: '/child/c', type: 'child', status: 'idle' }])

  await server.pause('/parent/a')
  await server.send('/parent/a', 'late')
  await expect.poll(() => read().state).toBe('queued')
  await server.kill('/parent/a')
  await expect.poll(() => read().state).toBe('idle')
  expect(outline()).toContain('> late (cancelled)')
})

test('paging back gives the sections of a whole read, and folding gives any earlier state', async () => {
  const server = await startServer({
    echo(ctx, payload) {
      count(ctx)
      ctx.recordRun().attachResponse(`re ${payload}`)
    },
  })
  await server.spawn('/echo/a')
  for (const number of range(7)) await server.ask('/echo/a', number)
  const { view, read, outline } = await watch(server, '/echo/a', { recent: 2 })
  expect(outline()).toEqual([
    '> 5 (completed)',
    '< re 5 (completed)',
    '> 6 (completed)',
    '< re 6 (completed)',
  ])
  const last = read().sections.at(-1)

  while (view.hasOlder) await view.loadOlder()
  expect(read().sections).toEqual(
    (await watch(server, '/echo/a', { recent: Infinity })).read().sections,
  )
  expect(read().sections).toHaveLength(14)
  expect(read().sections.at(-1)).toBe(last)

  const events = await server.log('/echo/a')
  const third = events.findIndex(({ value }) => value?.value === 3)
  expect(foldEvents(events.slice(0, third)).get('rows').get('n').value).toBe(2)
})
