import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { createAgentsClient, db, entities, stream } from 'wakelog'
import { requests } from 'wakelog/client'
import { createAgentsServer } from 'wakelog/server'
import { assemble, localClient } from '../../../runtime/assemble.js'
import { resolveConfig } from '../../../runtime/config.js'
import { openSqliteStore } from '../../../runtime/store/sqlite/sqlite-store.js'
import { ManualClock } from '../../../runtime/testing/clock.js'
import { count, range, recordingLogger, registryOf, startServer } from '../../support/runtimes.js'

const types = { counter: (ctx) => count(ctx) }
const token = 'sesame'

/** A server with a token, on a clock that the test moves. */
async function guarded(given = types, config = {}) {
  const [store, clock] = [openSqliteStore(), new ManualClock(Date.now())]
  const settings = resolveConfig({ registry: registryOf(given), token, ...config })
  const runtime = assemble(settings, { store, clock, logger: recordingLogger() })
  await runtime.engine.start()
  onTestFinished(() => runtime.stop(0).then(() => store.close()))

  const as = (token, workspace?) => localClient(runtime, { token, workspace })
  const operator = as(token)
  return {
    as,
    operator,
    app: runtime.app,
    holder: async (grant) => as((await operator.createToken(grant)).token),
    pass: (milliseconds) => clock.moveTo(clock.now() + milliseconds),
  }
}

test('a token outlasts a restart, is stored as a hash, and ends when it is revoked', async () => {
  const server = await startServer(types, { token })
  const made = await server.createToken({ workspace: 'acme', scopes: ['send'], name: 'till' })
  await server.restart()
  const holder = createAgentsClient({ baseUrl: server.url, token: made.token })
  expect((await holder.ask('/counter/a', 1, { spawn: true })).result).toBe(1)
  expect(await server.tokens()).toEqual([{ ...made, token: undefined }])

  const stored = readdirSync(server.dataDir, { withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map(({ name }) => readFileSync(join(server.dataDir, name), 'latin1'))
    .join()
  expect([stored.includes(made.id), stored.includes(made.token.slice(-64))]).toEqual([true, false])

  const forged = createAgentsClient({ baseUrl: server.url, token: `${made.id}_${'0'.repeat(64)}` })
  await expect(forged.access()).rejects.toMatchObject({ code: 'UNAUTHORIZED' })
  await server.revokeToken(made.token)
  await expect(holder.access()).rejects.toThrow('revoked')
  await expect(server.revokeToken(made.id)).rejects.toMatchObject({ code: 'TOKEN_NOT_FOUND' })
})

test('a token expires on time, says so, and is cleared away later', async () => {
  const { operator, holder, pass } = await guarded()
  const brief = await holder({ scopes: ['read'], expiresIn: '1h' })
  pass(3_599_999)
  expect(await brief.access()).toMatchObject({ workspace: 'default', operator: false })
  pass(1)
  await expect(brief.access()).rejects.toThrow('expired at')

  pass(25 * 3_600_000)
  const { id } = await operator.createToken({ scopes: ['read'] })
  expect(await operator.tokens()).toMatchObject([{ id }])
})

test.each([
  ['expired', '5s', 5000],
  ['revoked', undefined, 20_000],
])('a live read sends nothing more once its token has %s', async (fate, expiresIn, wait) => {
  const { app, operator, pass } = await guarded()
  await operator.ask('/counter/a', 'before', { spawn: true })
  const made = await operator.createToken({ scopes: ['read'], expiresIn })
  const response = await app.request('/v1/entities/counter/a/stream?offset=-1&live=sse', {
    headers: { authorization: `Bearer ${made.token}` },
  })
  const reader = response.body.getReader()
  expect(String((await reader.read()).value)).toContain('before')

  if (fate === 'revoked') await operator.revokeToken(made.id)
  pass(wait)
  await operator.ask('/counter/a', 'after')
  expect(await reader.read()).toEqual({ done: true, value: undefined })
})

test('the same names in two workspaces are two things, also to handlers', async () => {
  const busy = {
    state: { rows: {} },
    async handler(ctx, wake) {
      const board = await ctx.observe(db('board', { rows: {} }), { wake: { on: 'change' } })
      const { members } = await ctx.observe(entities({ tags: { team: 'red' } }))
      const { messages } = await (await ctx.observe(stream('feed'))).read()
      if (wake.type !== 'message_received') return
      board.rows.upsert({ key: wake.payload })
      ctx.send('/counter/a')
      return { keys: board.rows.toArray.map(({ key }) => key), members: members.size, messages }
    },
  }
  const { as, app } = await guarded({ ...types, busy })
  const [one, two] = [as(token, 'one'), as(token, 'two')]
  await one.spawn('/counter/a', { tags: { team: 'red' } })
  await app.request('/v1/stream/feed?workspace=one', {
    method: 'PUT',
    headers: { authorization: `Bearer ${token}` },
    body: 'news',
  })

  const ask = async (client, word) => (await client.ask('/busy/a', word, { spawn: true })).result
  expect(await ask(one, 'first')).toEqual({ keys: ['first'], members: 1, messages: ['news'] })
  expect(await ask(two, 'second')).toEqual({ keys: ['second'], members: 0, messages: [] })
  expect((await one.ask('/counter/a')).result).toBe(2)
  expect((await one.state('/busy/a')).wakes.flatMap(({ changes }) => changes)).not.toContainEqual(
    expect.objectContaining({ key: 'second' }),
  )
  expect((await as(token).list()).entities).toEqual([])
})

test('a token with a prefix does all within it, and pages through its own alone', async () => {
  const waiter = (ctx) => (ctx.schedule('s', { after: '1h' }), ctx.request('input'))
  const { operator, holder } = await guarded({ waiter }, { limits: { pageSize: 2 } })
  const ann = await holder({ scopes: ['admin'], prefix: '/waiter/ann-' })
  for (const number of range(3)) {
    await Promise.all(
      range(10).map((other) => operator.send(`/waiter/bob-${number}-${other}`, 1, { spawn: true })),
    )
    await ann.send(`/waiter/ann-${number}`, 1, { spawn: true })
  }
  const own = range(3).map((number) => `/waiter/ann-${number}`)
  const urls = (rows) => rows.map((row) => row.url ?? row.entityUrl).sort()
  await expect.poll(async () => urls(await ann.requests())).toEqual(own)

  const first = await ann.list()
  const second = await ann.list({ cursor: first.cursor })
  expect([urls([...first.entities, ...second.entities]), second.cursor]).toEqual([own, null])
  expect(urls(await ann.schedules())).toEqual(own)
  const [{ id }] = await ann.requests()
  expect(await ann.answer(id, { result: 1 })).toMatchObject({ status: 'answered' })
})

test.each([
  [{ scopes: [] }, 'Give some of: read'],
  [{ scopes: ['read', 'write'] }, 'Give some of: read'],
  [{ scope: ['read'] }, 'Did you mean "scopes"'],
  [{ scopes: ['read'], workspace: '' }, 'not the name of a workspace'],
  [{ scopes: ['read'], prefix: '' }, 'beginning of a URL'],
  [{ scopes: ['read'], prefix: '/chat/*' }, 'no pattern'],
  [{ scopes: ['worker'], prefix: '/chat/' }, 'no prefix'],
  [{ scopes: ['read'], expiresIn: 'soon' }, 'not a duration'],
])('a token for %j is refused', async (options, cause) => {
  const { operator } = await guarded()
  await expect(operator.createToken(options)).rejects.toThrow(cause)
  expect(await operator.tokens()).toEqual([])
})

test('an open server holds a token to its limits', async () => {
  const server = await startServer(types)
  const made = await server.createToken({ scopes: ['read'] })
  const holder = createAgentsClient({ baseUrl: server.url, token: made.token })
  await expect(holder.spawn('/counter/a')).rejects.toThrow('needs the scope send')
  expect(await server.access()).toMatchObject({ operator: true, open: true })
})

test("the user's own function decides, and a slip in it lets nobody in", async () => {
  const answers = {
    ann: { workspace: 'acme', scopes: ['read', 'send'], prefix: '/counter/ann' },
    root: { operator: true },
    vague: true,
    homeless: { scopes: ['admin'] },
    mistyped: { workspace: 'acme', scopes: ['read'], prefx: '/counter/ann' },
  }
  const auth = async (request) => answers[request.headers.get('authorization')?.slice(7)]
  const onStart = (client) => client.spawn('/counter/first')
  const server = await startServer(types, { auth, onStart })
  const as = (token, workspace?) => createAgentsClient({ baseUrl: server.url, token, workspace })

  expect((await as('ann').ask('/counter/ann', 1, { spawn: true })).result).toBe(1)
  await expect(as('ann').get('/counter/bob')).rejects.toMatchObject({ code: 'FORBIDDEN' })
  expect((await as('root', 'acme').list()).entities).toMatchObject([{ url: '/counter/ann' }])
  expect((await as('root').list()).entities).toMatchObject([{ url: '/counter/first' }])
  for (const stranger of [undefined, 'bob'])
    await expect(as(stranger).types()).rejects.toMatchObject({ code: 'UNAUTHORIZED' })
  for (const slip of ['vague', 'homeless', 'mistyped'])
    await expect(as(slip).types()).rejects.toMatchObject({ code: 'INTERNAL' })
  expect(server.logger.lines.at(-1).err.message).toContain('Did you mean "prefix"')
})

test('cookies count only from the own page and from a named origin', async () => {
  const auth = ({ headers }) =>
    headers.get('cookie') === 'ann' && { workspace: 'a', scopes: ['read'] }
  const { app } = await guarded(types, {
    auth,
    allowedOrigins: ['https://App.example.com:443/', '*'],
  })
  const from = async (origin) => {
    const { status, headers } = await app.request('https://api.example.com/v1/types', {
      headers: { origin, cookie: 'ann' },
    })
    return [status, headers.get('access-control-allow-credentials')]
  }
  expect(await from('https://app.example.com')).toEqual([200, 'true'])
  expect(await from('https://api.example.com')).toEqual([200, null])
  for (const other of ['https://example.org', 'http://localhost:5173', 'null'])
    expect(await from(other)).toEqual([403, null])
})

test.each([undefined, token])(
  'only an allowed page may read responses (token: %s)',
  async (token) => {
    const { http } = await startServer(types, {
      token,
      allowedOrigins: ['https://app.example.com'],
    })
    const allowed = async (method, origin) =>
      (await http(method, '/v1/types', undefined, { origin })).headers.get(
        'access-control-allow-origin',
      )

    for (const method of ['OPTIONS', 'GET']) {
      expect(await allowed(method, 'https://app.example.com')).toBe('https://app.example.com')
      for (const other of ['http://app.example.com', 'https://app.example.com.example.org'])
        expect(await allowed(method, other)).toBeNull()
    }
  },
)

test.each([
  [['*'], 'any web page'],
  [['app.example.com'], 'a list such as'],
  [['https://*.example.com'], 'no paths or patterns'],
  ['https://app.example.com', 'a list such as'],
])('the allowed origins %j are refused at the start', (allowedOrigins, cause) => {
  expect(() => createAgentsServer({ allowedOrigins })).toThrow(cause)
})

test('the scope approve watches the requests, and no other list', async () => {
  const { operator, holder } = await guarded({ asker: (ctx) => ctx.request('approval', {}) })
  const approver = await holder({ scopes: ['approve'] })
  const watched = await approver.observe(requests())
  onTestFinished(() => watched.close())
  await operator.send('/asker/a', {}, { spawn: true })
  await expect.poll(() => watched.collections.requests.toArray).toHaveLength(1)

  for (const query of ['entities', 'entity_types', 'entities&table=requests'])
    expect((await approver.fetch(`/v1/shape?offset=-1&table=${query}`)).status).toBe(403)
})
