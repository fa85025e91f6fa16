import { Shape, ShapeStream } from '@electric-sql/client'
import fc from 'fast-check'
import { expect, onTestFinished, test, vi } from 'vitest'
import { entities, entityTypes, requests } from 'wakelog/client'
import * as store from '../../../runtime/store/store.js'
import { launch } from '../../support/processes.js'
import { onMessage, range, registryOf, startServer } from '../../support/runtimes.js'
import { sized } from '../../support/sizes.js'

const types = {
  note: () => {},
  asker: (ctx) => ctx.request('input', { question: 'why?' }),
  parent: async (ctx, { children, message }) => {
    for (const id of range(children))
      await ctx.spawn(message ? 'asker' : 'note', `${id}`, {}, { initialMessage: message })
  },
}

function stock(server, params) {
  const ending = new AbortController()
  onTestFinished(() => ending.abort())
  return new Shape(
    new ShapeStream({ url: `${server.url}/v1/shape`, params, signal: ending.signal }),
  )
}

async function observe(server, source) {
  const view = await server.observe(source)
  onTestFinished(() => view.close())
  return view
}

const urls = (rows) => rows.map(({ url }) => url).sort()

/** Reads by hand, as the protocol has it. */
function reader(server, query) {
  const rows = new Map()
  const state = { offset: '-1', handle: '' }
  async function page() {
    const { status, headers, body } = await server.http(
      'GET',
      `/v1/shape?${query}&${new URLSearchParams(state)}`,
    )
    Object.assign(state, {
      offset: headers.get('electric-offset') ?? '-1',
      handle: headers.get('electric-handle'),
    })
    if (status === 409) rows.clear()
    for (const { key, value, headers } of body.filter((message) => message.key)) {
      if (headers.operation === 'delete') rows.delete(key)
      else rows.set(key, value)
    }
    return { status, body, upToDate: headers.has('electric-up-to-date') }
  }
  async function catchUp() {
    while (!(await page()).upToDate);
    return urls([...rows.values()])
  }
  return { state, page, catchUp }
}

test("Electric's client reads typed rows, and follows spawns, changes and purges", async () => {
  const server = await startServer(types)
  await server.spawn('/note/a', { args: { text: 'it\'s "a"\n🎉' }, tags: { team: 'red' } })
  const shape = stock(server, { table: 'entities' })
  await expect
    .poll(() => shape.currentRows)
    .toMatchObject([
      {
        url: '/note/a',
        type: 'note',
        status: 'idle',
        args: { text: 'it\'s "a"\n🎉' },
        tags: { team: 'red' },
        parent: null,
        queued: 0,
        created_at: expect.stringMatching(/^\d{4}-\d\d-\d\d [\d:.]+\+00$/),
      },
    ])

  await server.post('/asker/b')
  await expect
    .poll(() => shape.currentRows.map(({ status }) => status))
    .toEqual(['idle', 'waiting'])
  await server.kill('/note/a', { purge: true })
  await expect.poll(() => urls(shape.currentRows)).toEqual(['/asker/b'])
})

test('a shape is filtered by type, status, parent or tag, as parameters or as "where"', async () => {
  const server = await startServer(types)
  await server.call('/parent/p', { children: 2 })
  await server.spawn('/note/red', { tags: { team: "o'red" } })
  await server.pause('/note/0')
  const rowsOf = (params) => {
    const shape = stock(server, { table: 'entities', ...params })
    return () => urls(shape.currentRows)
  }

  await expect.poll(rowsOf({ type: 'parent' })).toEqual(['/parent/p'])
  await expect.poll(rowsOf({ status: 'paused' })).toEqual(['/note/0'])
  await expect.poll(rowsOf({ parent: '/parent/p' })).toEqual(['/note/0', '/note/1'])
  await expect.poll(rowsOf({ tag: "team=o'red" })).toEqual(['/note/red'])
  await expect
    .poll(rowsOf({ where: `"type" = $1 and tags->>'team' = 'o''red'`, params: ['note'] }))
    .toEqual(['/note/red'])
  expect(
    await stock(server, { table: 'entities', type: 'parent', columns: ['type'] }).rows,
  ).toEqual([{ url: '/parent/p', type: 'parent' }])
})

test('members enter and leave as their tags change, and are what the list route gives', async () => {
  const server = await startServer(types)
  const { members } = (await observe(server, entities({ tags: { team: 'red' } }))).collections
  const changes = []
  members.subscribeChanges((batch) =>
    changes.push(
      ...batch.filter(({ type }) => type !== 'update').map(({ type, key }) => [type, key]),
    ),
  )

  await server.call('/note/a')
  await server.setTag('/note/a', 'team', 'red')
  await expect
    .poll(() => members.toArray)
    .toEqual([{ key: '/note/a', ...(await server.get('/note/a')) }])
  await server.setTag('/note/a', 'team', 'blue')
  await expect
    .poll(() => changes)
    .toEqual([
      ['insert', '/note/a'],
      ['delete', '/note/a'],
    ])
})

test("the open requests of an entity include its descendants', through a restart", async () => {
  const server = await startServer(types)
  await server.post('/asker/other')
  const view = await observe(server, requests({ entity: '/parent/p' }))
  const open = view.collections.requests
  await server.call('/parent/p', { children: 2, message: 'go' })
  await expect
    .poll(() => open.toArray.map(({ entityUrl }) => entityUrl).sort())
    .toEqual(['/asker/0', '/asker/1'])
  expect(open.toArray[0]).toMatchObject({ kind: 'input', payload: { question: 'why?' } })

  await server.stop()
  await expect.poll(() => view.status).toBe('reconnecting')
  await server.start()
  await expect.poll(() => view.status).toBe('live')
  await server.answer(open.toArray[0].id, { result: 1 })
  await expect.poll(() => open.size).toBe(1)
  await server.kill('/parent/p', { purge: true })
  await expect.poll(() => open.size).toBe(0)
})

test('the list of types starts afresh after a deploy', async () => {
  const server = await startServer({ note: onMessage(() => {}, { description: 'A note.' }) })
  const { types: list } = (await observe(server, entityTypes())).collections
  expect(list.get('note')).toEqual({ key: 'note', ...(await server.type('note')) })

  await server.restart({ registry: registryOf({ memo: () => {} }) })
  await expect.poll(() => [list.has('note'), list.has('memo')]).toEqual([false, true])
})

test('pages that are read while rows change end at the true list', async () => {
  const server = await startServer(types, { limits: { pageSize: 2 } })
  const action = fc.record({
    id: fc.nat(5),
    act: fc.constantFrom('red', 'blue', 'touch', 'purge', 'page', 'page'),
  })
  let round = 0
  await fc.assert(
    fc.asyncProperty(fc.array(action, { minLength: 20, maxLength: 30 }), async (actions) => {
      const red = `red${round++}`
      const { page, catchUp } = reader(server, `table=entities&tag=team=${red}`)
      const expected = new Set()
      for (const { id, act } of actions) {
        const url = `/note/${id}`
        if (act === 'page') await page()
        else await server.call(url)
        if (act === 'red' || act === 'blue')
          await server.setTag(url, 'team', act === 'red' ? red : act)
        if (act === 'purge') await server.kill(url, { purge: true })
        if (act === 'red') expected.add(url)
        if (act === 'blue' || act === 'purge') expected.delete(url)
      }
      await expect.poll(catchUp).toEqual([...expected].sort())
    }),
    { numRuns: sized(3, 10) },
  )
})

test('a handle of another shape, or one that has missed too much, gets 409 and a new handle', async () => {
  const kept = sized(20, store.REMOVALS_KEPT)
  const lowered = vi.spyOn(store, 'REMOVALS_KEPT', 'get').mockReturnValue(kept)
  onTestFinished(() => lowered.mockRestore())
  const server = await startServer(types)
  await server.call('/note/kept')
  const notes = reader(server, 'table=entities&type=note')
  await expect.poll(notes.catchUp).toEqual(['/note/kept'])
  const before = { ...notes.state }

  const all = reader(server, 'table=entities')
  Object.assign(all.state, before)
  expect(await all.page()).toMatchObject({
    status: 409,
    body: [{ headers: { control: 'must-refetch' } }],
  })

  await server.pause('/note/kept')
  await server.kill('/note/kept', { purge: true })
  await server.call('/parent/p', { children: kept })
  await server.kill('/parent/p', { purge: true })
  await server.call('/note/new')
  await expect
    .poll(async () => (Object.assign(notes.state, before), (await notes.page()).status))
    .toBe(409)
  expect(notes.state.handle).not.toBe(before.handle)
  await expect.poll(notes.catchUp).toEqual(['/note/new'])
})

test('the cursor changes between live replies', async () => {
  const server = await startServer(types)
  const { state, catchUp } = reader(server, 'table=entities')
  await catchUp()
  await server.call('/note/a')
  const cursor = String(Date.now() + 1e6)
  const { headers } = await server.http(
    'GET',
    `/v1/shape?${new URLSearchParams({ ...state, table: 'entities', live: 'true', cursor })}`,
  )
  expect(Number(headers.get('electric-cursor'))).toBeGreaterThan(Number(cursor))
})

test.each([
  ['table=users', /Use one of: entities, entity_types, requests/],
  ['table=entities&offset=7', /not an offset/],
  ['table=entities&where=type<>1', /equalities joined by AND/],
  ["table=entities&where=type='a' OR type='b'", /equalities joined by AND/],
  ["table=entities&where=url='a'", /cannot be filtered by "url"/],
  ['table=entities&where=type=$1', /no value for it/],
  ['table=entities&columns=age', /no column "age"/],
  ['table=requests&type=a', /filtered by status, entity/],
  ['table=entities&live_sse=true', /long-polling/],
])('%s is refused with the reason', async (query, reason) => {
  const { status, body } = await (await startServer(types)).http('GET', `/v1/shape?${query}`)
  expect([status, body.error.message]).toEqual([400, expect.stringMatching(reason)])
})

test('a script that has observed a list holds no timer once it has closed it', async () => {
  const server = await startServer(types)
  const script = `
    import { createAgentsClient, entities } from 'wakelog/client'
    const client = createAgentsClient({ baseUrl: '${server.url}' })
    const view = await client.observe(entities())
    await Promise.all([new Promise((resolve) => view.subscribe(resolve)), client.spawn('/note/a')])
    view.close()
    setImmediate(() => console.log(process.getActiveResourcesInfo().includes('Timeout')))`
  const { stdout } = await launch(process.execPath, ['--input-type=module', '-e', script]).ended
  expect(stdout).toBe('false\n')
})
