import { expect, test } from 'vitest'
import { createAgentsClient } from 'wakelog'
import { searchEntities } from '../../../runtime/engine/read/entity-search.js'
import { count, onMessage, range, startRuntime } from '../../support/runtimes.js'

const token = 'operator'
const counter = (ctx) => count(ctx)
const urlsOf = async (client, query) => (await client.list(query)).entities.map(({ url }) => url)

async function clientFor(runtime, grant) {
  const { token } = await runtime.createToken(grant)
  return createAgentsClient({ baseUrl: '', token, fetch: runtime.fetch })
}

test('schedules come in pages, each once though many are due together, and within a prefix', async () => {
  const planner = (ctx, days) => ctx.schedule('next', { after: `${days}d` })
  const runtime = startRuntime({ planner }, { token, limits: { pageSize: 2 } })
  for (const number of range(20)) await runtime.call(`/planner/other-${number}`, 1)
  for (const day of [22, 20, 21]) await runtime.call(`/planner/ann-${day}`, day)

  const owners = (schedules) => schedules.map(({ entityUrl }) => entityUrl)
  const anns = ['/planner/ann-20', '/planner/ann-21', '/planner/ann-22']
  const others = range(20).map((number) => `/planner/other-${number}`)
  expect(owners(await runtime.schedules())).toEqual([...others, ...anns])

  const ann = await clientFor(runtime, { scopes: ['read'], prefix: '/planner/ann-' })
  const { schedules, cursor } = await ann.schedulePage()
  expect(owners(schedules)).toEqual(anns.slice(0, 2))
  expect(await ann.schedulePage({ cursor })).toMatchObject({
    schedules: [{ entityUrl: anns[2] }],
    cursor: null,
  })
})

test('a search gives what it names first, and then each entity that has all its words', async () => {
  const runtime = startRuntime({ counter })
  for (const id of ['c-1', 'c-10', 'c-11', 'c-12', 'Été']) await runtime.spawn(`/counter/${id}`)
  await runtime.setTag('/counter/c-10', 'team', '100% Red')
  await runtime.pause('/counter/c-11')

  for (const search of ['/counter/c-1', 'counter/c-1', ' c-1 ']) {
    const query = { search, order: 'creation', limit: 2 }
    const { entities, cursor } = await runtime.list(query)
    expect(entities.map(({ url }) => url.slice(9))).toEqual(['c-1', 'c-12', 'c-11'])
    expect(await urlsOf(runtime, { ...query, cursor })).toEqual(['/counter/c-10'])
  }
  expect(await urlsOf(runtime, { search: 'red TEAM=100%' })).toEqual(['/counter/c-10'])
  expect(await urlsOf(runtime, { search: 'paused c-' })).toEqual(['/counter/c-11'])
  expect(await urlsOf(runtime, { search: 'éT' })).toEqual(['/counter/Été'])
  expect(await urlsOf(runtime, { search: 'c-1', status: 'paused' })).toEqual(['/counter/c-11'])
  expect(await urlsOf(runtime, { search: "c_1 \0 '" })).toEqual([])
})

test("an end user's search finds only their own, and not by a tag that is hidden from them", async () => {
  const runtime = startRuntime({ chat: onMessage(counter, { public: true }) }, { token })
  const tags = { title: 'Refund', risk: 'high' }
  for (const subject of ['ann', 'bob'])
    await runtime.spawn(`/chat/${subject}`, { tags, owner: { subject } })
  const ann = await clientFor(runtime, { scopes: ['chat'], subject: 'ann' })

  expect(await urlsOf(ann, { search: 'refund' })).toEqual(['/chat/ann'])
  for (const search of ['risk=high', '/chat/bob', 'bob'])
    expect(await urlsOf(ann, { search })).toEqual([])
  await expect(ann.list({ roots: true })).rejects.toMatchObject({ code: 'FORBIDDEN' })
})

test('roots and counts are those within reach of a token', async () => {
  const runtime = startRuntime({ counter, sleeper: (ctx) => ctx.delay('1h') }, { token })
  await runtime.spawn('/counter/top')
  await runtime.spawn('/counter/ann-1', { parent: '/counter/top' })
  await runtime.spawn('/counter/ann-2', { parent: '/counter/ann-1' })
  await runtime.pause('/counter/top')
  await runtime.post('/sleeper/a')
  await runtime.settle()
  const ann = await clientFor(runtime, { scopes: ['read'], prefix: '/counter/ann-' })

  const query = { roots: true, order: 'creation' }
  expect((await runtime.list(query)).entities).toMatchObject([
    { url: '/sleeper/a' },
    { url: '/counter/top', hasChildren: true },
  ])
  expect(await urlsOf(ann, query)).toEqual(['/counter/ann-1'])
  const none = { running: 0, waiting: 0, paused: 0 }
  expect(await runtime.counts()).toEqual([
    { ...none, type: 'counter', entities: 3, paused: 1 },
    { ...none, type: 'sleeper', entities: 1, waiting: 1 },
  ])
  expect(await ann.counts()).toEqual([{ ...none, type: 'counter', entities: 2 }])
})

test("a wake's steps have their times while it waits, and the longest once it has ended", async () => {
  const runtime = startRuntime({
    async it(ctx) {
      await ctx.step('slow', () => runtime.clock.jump('20s'))
      await ctx.step('bad', () => Promise.reject(new Error('No.'))).catch(() => {})
      await ctx.delay('1h')
      for (const number of range(120)) await ctx.step(`quick ${number}`, () => 1)
    },
  })
  const startedAt = new Date(runtime.clock.now()).toISOString()
  const id = await runtime.post('/it/a')
  await runtime.settle()
  const first = [
    { name: 'slow', status: 'completed', startedAt, durationMs: 20_000 },
    { name: 'bad', status: 'failed', startedAt: expect.any(String), durationMs: 0 },
  ]
  expect(await runtime.steps('/it/a', id)).toEqual({ steps: first, omitted: 0 })

  await runtime.advance('1h')
  const { steps, omitted } = await runtime.steps('/it/a', id)
  expect([steps.slice(0, 2), steps.at(-1).name, omitted]).toEqual([first, 'quick 119', 22])
})

test('a search that has read 20,000 entities gives its place, and goes on from there', async () => {
  const all = range(25_000).map((id) => ({ id, path: `/it/${id}`, status: 'idle' }))
  const entities = async ({ paths, after = { id: -1 }, limit }) =>
    paths ? [] : all.slice(after.id + 1, after.id + 1 + limit)
  const search = (after?) =>
    searchEntities(
      { entities },
      { after, limit: 9 },
      { text: '24999', types: [], tagsOf: () => ({}) },
    )

  const { records, reached } = await search()
  expect([records, reached]).toEqual([[], all[19_999]])
  expect(await search(reached)).toEqual({ named: [], records: [all.at(-1)], reached: undefined })
})
