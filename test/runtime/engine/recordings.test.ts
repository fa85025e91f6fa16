import { expect, onTestFinished, test } from 'vitest'
import { entities } from 'wakelog'
import { count, onMessage, range, registryOf, startRuntime } from '../../support/runtimes.js'
import { interceptedStore, openTestStore } from '../../support/stores.js'

async function order(ctx, size = 0) {
  const before = count(ctx)
  if (size === 'short') return
  await ctx.step('quote', () => ({ before, pad: 'x'.repeat(size ?? 0), ...ctx.secrets }))
  await ctx.request('first')
  await ctx.request('second')
}

const urlsOf = ({ recordings }) => recordings.map(({ claim }) => claim.url)

test('a recording has the claim, the view at its start and the events since, and writes nothing', async () => {
  let commits = 0
  const store = interceptedStore((_, commit) => (commits++, commit()))
  const runtime = startRuntime({ order }, { store })
  await runtime.call('/order/idle', 'short')
  await runtime.call('/order/a', 'short')
  const wakeId = await runtime.post('/order/a')
  await runtime.settle()

  const before = commits
  const { recordings, ...rest } = await runtime.recordings()
  expect([rest, recordings.length, commits]).toEqual([{ cursor: null, total: 1 }, 1, before])
  const [{ claim, snapshot, events }] = recordings
  expect(claim).toMatchObject({ url: '/order/a', wakeId, waits: [{ key: expect.any(String) }] })
  expect(new Map(snapshot.collections).get('state:rows')).toEqual([['n', { key: 'n', value: 1 }]])
  const log = await runtime.log('/order/a')
  expect(events).toEqual(log.slice(snapshot.offset, claim.journal.at(-1).offset))
  expect(events).toContainEqual(expect.objectContaining({ value: { key: 'n', value: 2 } }))
})

test('secrets are replaced, in the claim and in the journal', async () => {
  const runtime = startRuntime({ order })
  const secrets = { key: 'sk-long-enough', pin: 'p1234' }
  await runtime.spawn('/order/a', { secrets, initialMessage: 0 })
  await runtime.settle()

  const page = await runtime.recordings()
  const placeholders = { key: '[secret key]', pin: '[secret pin]' }
  const { claim } = page.recordings[0]
  expect(claim.secrets).toEqual(placeholders)
  expect(JSON.stringify(claim.journal)).toContain(JSON.stringify(placeholders).slice(1, -1))
  expect(JSON.stringify(page)).not.toMatch(/sk-long|p1234/)
})

test('pages give each wake once, though entities are active and paused between them', async () => {
  const runtime = startRuntime({ order, other: order }, { limits: { pageSize: 2 } })
  const urls = range(5).map((id) => `/order/${id}`)
  for (const url of [...urls, '/other/a']) await runtime.post(url)
  await runtime.settle()

  const seen = []
  for (let cursor; cursor !== null;) {
    const page = await runtime.recordings({ cursor, type: 'order' })
    expect(page.total).toBe(cursor ? undefined : 5)
    seen.push(...urlsOf(page))
    cursor = page.cursor
    for (const url of urls) await runtime.post(url)
    await runtime.pause(urls[4])
  }
  expect(seen).toEqual(urls)
})

test('a page ends when it is large', async () => {
  const runtime = startRuntime({ order })
  for (const id of range(3)) await runtime.post(`/order/${id}`, 3_000_000)
  await runtime.settle()
  const first = await runtime.recordings()
  const second = await runtime.recordings({ cursor: first.cursor })
  expect([urlsOf(first), urlsOf(second)]).toEqual([['/order/0', '/order/1'], ['/order/2']])
  expect(second.cursor).toBeNull()
})

test.each(['waits', 'rows'])(
  'a wake that goes on just before its %s are read is still recorded at one moment',
  async (method) => {
    const store = openTestStore()
    const runtime = startRuntime({ order }, { store })
    await runtime.post('/order/a')
    await runtime.settle()
    const [before] = (await runtime.recordings()).recordings

    const read = store[method].bind(store)
    store[method] = async (...what) => {
      store[method] = read
      await runtime.answer((await runtime.requests())[0].id, { result: 1 })
      await runtime.settle()
      return read(...what)
    }
    const [during] = (await runtime.recordings()).recordings
    const [after] = (await runtime.recordings()).recordings
    expect(after).not.toEqual(before)
    expect([before, after]).toContainEqual(during)
  },
)

test('a client can accept a replay that differs, and a live list says why an entity is paused', async () => {
  const runtime = startRuntime({ order })
  await runtime.post('/order/a')
  await runtime.settle()
  await runtime.pause('/order/a')
  await runtime.resume('/order/a', { accept: true })
  const [{ claim }] = (await runtime.recordings()).recordings
  expect(claim.accepted).toBe(claim.journal.length)

  await runtime.call('/order/b', 'short')
  const migrate = () => Promise.reject(new Error('No'))
  await runtime.restart({
    registry: registryOf({ order: onMessage(order, { version: 2, migrate }) }),
  })
  const list = await runtime.observe(entities({}))
  onTestFinished(() => list.close())
  await runtime.post('/order/b')
  await expect
    .poll(() => list.collections.members.get('/order/b').pausedBy?.code)
    .toBe('MIGRATION_FAILED')
})
