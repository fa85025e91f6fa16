import { expect, test } from 'vitest'
import { createAgentsClient } from 'wakelog'
import config from '../../../fixtures/threads.config.js'
import { startNodes } from '../../../support/clusters.js'
import { scratchFolder } from '../../../support/folders.js'
import { command, fixture, launch, launchAgents } from '../../../support/processes.js'
import { range } from '../../../support/runtimes.js'
import { sized } from '../../../support/sizes.js'
import { files, startThreads } from './support.js'

const statusOf = async (server, url) => (await server.get(url)).status

test.each([
  ['hog', /out of memory under limits.threadBytes \(96 MiB\)/],
  ['starve', /silent for 500 ms/],
  ...sized(
    [],
    [
      ['spin', /silent for 500 ms/],
      ['exit', /exited with code 7/],
    ],
  ),
])(
  'a handler that does "%s" is parked in three tries, and its neighbour is not',
  async (fault, reason) => {
    const server = await startThreads(/silent/.test(reason.source) ? { leaseMs: 500 } : {})
    const { marks, until } = server
    const neighbour = await server.post('/patient/a', { marks, until })
    await server.reached('second')
    await server.post('/bad/a', { fault, marks })

    await expect.poll(() => statusOf(server, '/bad/a')).toBe('paused')
    expect(server.marked().filter((each) => each === fault)).toHaveLength(3)
    expect(server.linesOf(/thread is lost/)[0]).toMatchObject({
      entity: '/bad/a',
      reason: expect.stringMatching(reason),
    })
    expect(server.linesOf(/is paused/)).toMatchObject([{ entity: '/bad/a', code: 'WAKE_PARKED' }])

    expect(await (await fetch(`${server.url}/metrics`)).text()).toContain('threads_lost_total 3')

    server.release()
    expect(await server.outcome('/patient/a', neighbour)).toMatchObject({ result: 'done' })
    // Its finished step stands. The other was cut off once: the suspect's later tries ran alone.
    expect(server.marked().filter((each) => each !== fault)).toEqual(['first', 'second', 'second'])
  },
)

test('a limit holds across threads, and the permit of a wake that is parked is freed', async () => {
  const server = await startThreads({ threads: 2 })
  const { marks, until } = server
  await server.post('/limited/holder', { fault: 'block', marks, until })
  await server.reached('/limited/holder')
  await server.post('/limited/bad', { fault: 'exit' })
  const last = await server.post('/limited/last', { marks }, { priority: -1 })
  await expect.poll(() => server.queue()).toEqual([{ key: 'one', reason: 'limit', entities: 2 }])

  server.release()
  expect(await server.outcome('/limited/last', last)).toMatchObject({ status: 'completed' })
  await expect.poll(() => statusOf(server, '/limited/bad')).toBe('paused')
})

test('a step that ends its thread is parked though it waits for a permit before each try', async () => {
  const server = await startThreads()
  await server.post('/limited/a', { fault: 'exit', rate: '1/1s', marks: server.marks })
  await expect.poll(() => statusOf(server, '/limited/a')).toBe('paused')
  expect(server.marked()).toHaveLength(3)
})

test('wakes that a blocked thread has not begun move to another, and run once', async () => {
  const server = await startThreads()
  const { marks, until } = server
  const asked = await server.post('/asker/a', {})
  await expect.poll(() => server.requests()).toHaveLength(1)
  const blocked = await server.post('/bad/a', { fault: 'block', marks, until })
  await server.reached('block')

  await server.answer((await server.requests())[0].id, { approved: true })
  const urls = range(10).map((index) => `/counter/${index}`)
  const counted = await Promise.all(urls.map((url) => server.call(url, { marks })))
  expect(counted.map(({ result }) => result.value)).toEqual(urls.map(() => 1))
  expect((await server.outcome('/asker/a', asked)).result.answer).toEqual({ approved: true })
  expect(await server.call('/picky/a', {})).toMatchObject({ result: 'taken' })

  // The thread comes to within its lease, and finds the frames of the wakes that have moved.
  server.release()
  const { result: threadId } = await server.outcome('/bad/a', blocked)
  await expect.poll(() => server.call('/audited/a')).toMatchObject({ result: { threadId } })
  expect((await server.call('/counter/0', {})).result.value).toBe(2)
  expect(server.marked().sort()).toEqual(['block', ...urls.map((url) => `count ${url}`)])
  expect(server.logger.lines).toEqual([])
})

test('a workspace whose handlers block cannot take the last thread', async () => {
  const server = await startThreads()
  const { marks, until } = server
  const urls = range(5).map((index) => `/bad/${index}`)
  const ids = []
  for (const url of urls) {
    ids.push(await server.post(url, { fault: 'block', marks, until }))
    // One that the first thread had begun before it blocked would stay there.
    await server.reached('block')
  }

  await expect.poll(server.marked).toHaveLength(2)
  expect(await server.other.ask('/counter/a', {}, { spawn: true })).toMatchObject({
    result: { value: 1 },
  })
  expect(await server.call('/counter/a', {})).toMatchObject({ result: { value: 1 } })
  expect(server.marked()).toHaveLength(2)

  server.release()
  const outcomes = await Promise.all(urls.map((url, index) => server.outcome(url, ids[index])))
  expect(outcomes.map(({ status }) => status)).toEqual(urls.map(() => 'completed'))
})

test('a schema runs in a thread, and input on which it blocks is refused', async () => {
  const server = await startThreads({ leaseMs: 500 })
  const refused = {
    code: 'SCHEMA_VALIDATION_FAILED',
    message: expect.stringMatching(/in thread [1-9]/),
  }
  await expect(server.spawn('/picky/a', { args: { isWrong: true } })).rejects.toMatchObject(refused)
  await expect(server.post('/picky/a', { isWrong: true })).rejects.toMatchObject(refused)

  await expect(server.post('/picky/a', { blocks: true })).rejects.toThrow(
    /blocked or ended its thread/,
  )
  expect(await server.call('/picky/a', {})).toMatchObject({ result: 'taken' })
})

test('stray errors and failures are logged once, against their entity, and the thread goes on', async () => {
  const server = await startThreads()
  await server.spawn('/bad/a', { secrets: { secret: 'hunter2-hunter2' } })
  const { result: threadId } = await server.call('/bad/a', { fault: 'stray' })
  await expect.poll(() => server.logger.lines).toHaveLength(2)
  await server.call('/bad/b', { fault: 'throw' })

  await expect
    .poll(() => server.logger.lines)
    .toMatchObject([
      { entity: '/bad/a', error: 'Nobody hears this' },
      { entity: '/bad/a', error: 'Nobody catches [secret secret]' },
      {
        entity: '/bad/b',
        error: 'As you asked',
        stack: expect.stringContaining('threads.config.ts'),
      },
    ])
  await expect.poll(() => server.call('/audited/a')).toMatchObject({ result: { threadId } })
})

test('with a thread blocked the command answers /health and SIGTERM, under a higher heap flag', async () => {
  const { marks, marked, reached } = files()
  const args = ['start', fixture('threads.config.ts'), '--port', '0', '--data', scratchFolder()]
  const server = launch(
    process.execPath,
    ['--max-old-space-size=512', command, ...args, '--threads', '2'],
    { env: { MARKS: marks } },
  )
  const [, baseUrl] = await server.printed(/listening on (\S+)\n/)
  const client = createAgentsClient({ baseUrl })
  await client.send('/bad/a', { fault: 'block', marks }, { spawn: true })
  await reached('block')

  expect((await fetch(`${baseUrl}/health`)).status).toBe(200)
  const { result } = await client.ask('/counter/a', {}, { spawn: true })
  // The young generation comes on top of the cap.
  expect(result.heapMb).toBeLessThan(300)

  expect((await server.kill('SIGTERM')).code).toBe(0)
  expect(marked()).toContain('flushed')
})

test(
  'a wake that kills the whole process from its thread is parked',
  { tags: ['system'] },
  async () => {
    const { marks, until, marked, reached, release } = files()
    const args = ['start', fixture('threads.config.ts'), '--port', '0', '--data', scratchFolder()]
    const start = () => launchAgents([...args, '--threads', '1'])
    const clientOf = async (server) =>
      createAgentsClient({ baseUrl: (await server.printed(/listening on (\S+)\n/))[1], retryMs: 0 })

    const first = start()
    const before = await clientOf(first)
    const { id } = await before.send('/patient/a', { marks, until }, { spawn: true })
    await reached('second')
    await Promise.allSettled([before.send('/bad/a', { fault: 'crash', marks }, { spawn: true })])
    await first.ended
    for (let deaths = 1; deaths < 4; deaths++) expect((await start().ended).signal).toBe('SIGKILL')

    const client = await clientOf(start())
    await expect.poll(() => statusOf(client, '/bad/a')).toBe('paused')
    expect(marked().filter((each) => each === 'crash')).toHaveLength(4)
    release()
    expect(await client.outcome('/patient/a', id)).toMatchObject({ result: 'done' })
  },
)

test(
  'in a cluster a handler that blocks stops no node, and is parked',
  { tags: ['slow'] },
  async () => {
    const { marks, marked } = files()
    const nodes = await startNodes(3, {}, { ...config, threads: 1, leaseMs: 2000 })
    await nodes[0].post('/bad/a', { fault: 'block', marks })

    let count = 0
    while ((await statusOf(nodes[1], '/bad/a')) !== 'paused')
      for (const node of nodes)
        expect((await node.call('/counter/a', {})).result.value).toBe(++count)
    expect(marked()).toEqual(['block', 'block', 'block'])
  },
)
