import { once } from 'node:events'
import { expect, onTestFinished, test } from 'vitest'
import { createAgentsClient, db, entities, entity } from 'wakelog'
import { WebSocket } from 'ws'
import { startServer } from '../../support/runtimes.js'

const note = (ctx, key) => {
  ctx.state.rows.upsert({ key })
  ctx.mkdb('board', { rows: {} }).rows.upsert({ key })
}

async function connect(url, headers) {
  const socket = new WebSocket(`${url.replace('http', 'ws')}/v1/live`, { headers })
  onTestFinished(() => socket.terminate())
  await once(socket, 'open')
  return async (headers) => {
    socket.send(JSON.stringify({ op: 'get', id: 1, path: '/v1/shape?table=entities', headers }))
    return JSON.parse((await once(socket, 'message'))[0]).status
  }
}

test('observations stay within their workspace and their prefix', async () => {
  const server = await startServer({ note }, { token: 'sesame' })
  const as = (token, workspace?) => createAgentsClient({ baseUrl: server.url, token, workspace })
  const observe = async (client, source) => {
    const view = await client.observe(source)
    onTestFinished(() => view.close())
    return () =>
      view.collections[source.kind === 'entities' ? 'members' : 'rows'].toArray.map(
        (row) => row.url ?? row.key,
      )
  }
  const [home, away] = [as('sesame', 'home'), as('sesame', 'away')]
  const ann = as((await home.createToken({ scopes: ['read'], prefix: '/note/ann' })).token)
  await home.ask('/note/ann', 'home', { spawn: true })
  await away.ask('/note/ann', 'away', { spawn: true })

  const views = await Promise.all([
    observe(ann, entity('/note/ann')),
    observe(ann, entities()),
    observe(away, db('board', { rows: {} })),
    observe(away, entities()),
  ])
  await home.ask('/note/bob', 'bob', { spawn: true })
  await away.ask('/note/ann-2', 'later', { spawn: true })
  await home.ask('/note/ann-3', 'last', { spawn: true })
  await expect
    .poll(() => views.map((keys) => keys().sort()))
    .toEqual([
      ['home'],
      ['/note/ann', '/note/ann-3'],
      ['away', 'later'],
      ['/note/ann', '/note/ann-2'],
    ])
  for (const source of [entity('/note/bob'), db('board')])
    await expect(ann.observe(source)).rejects.toMatchObject({ code: 'FORBIDDEN' })
})

test('a socket gives nothing without a token, and no foreign page can open one', async () => {
  const { url } = await startServer({}, { token: 'sesame' })
  const ask = await connect(url, {})
  expect([await ask({}), await ask({ authorization: 'Bearer sesame' })]).toEqual([401, 200])
  await expect(connect(url, { origin: 'https://example.org' })).rejects.toThrow('403')
})

test("a page that is not named cannot use the user's cookies through a socket", async () => {
  const auth = ({ headers }) =>
    headers.get('cookie') === 'ann' && { workspace: 'a', scopes: ['read'] }
  const { url } = await startServer({}, { auth, allowedOrigins: ['*', 'https://app.example.com'] })
  const named = await connect(url, { cookie: 'ann', origin: 'https://app.example.com' })
  const other = await connect(url, { cookie: 'ann', origin: 'https://example.org' })
  expect([await named({}), await other({}), await other({ authorization: 'Bearer x' })]).toEqual([
    200, 403, 401,
  ])
})
