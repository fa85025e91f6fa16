/** Walks every route that the app has. A new one fails here until it has samples. */
import { afterAll, describe, expect, onTestFinished, test } from 'vitest'
import { definePlugin, defineRoute } from 'wakelog'
import { staffScopes as scopes } from '../../../protocol/api/access.js'
import { systemClock } from '../../../support/clock.js'
import { assemble, localClient } from '../../../runtime/assemble.js'
import { resolveConfig } from '../../../runtime/config.js'
import { recordingLogger, registryOf } from '../../support/runtimes.js'
import { startS3 } from '../../support/s3.js'
import { interceptedStore } from '../../support/stores.js'
import { samplesFor } from './route-samples.js'

const OPERATOR = 'sesame'
const SECRET = 'for-bob-alone'

const s3 = await startS3(afterAll)

function box(ctx, payload) {
  if (payload === 'fail') throw new Error(`It failed ${SECRET}.`)
  if (payload === 'wait') return ctx.request('input', SECRET)
  if (payload !== SECRET) return
  ctx.state.rows.upsert({ key: SECRET })
  ctx.mkdb('box/bob', { rows: {} }).rows.upsert({ key: SECRET })
  ctx.schedule('daily', { every: '1d' }, SECRET)
  return SECRET
}

function assembled(store = interceptedStore((_, commit) => commit()), plugins = []) {
  const settings = resolveConfig({
    plugins,
    registry: registryOf({ box, run: (ctx) => ctx.request('input') }),
    token: OPERATOR,
    storage: s3.storage,
  })
  return assemble(settings, { store, clock: systemClock, logger: recordingLogger() })
}

/** Bob's things in the workspace "home", and an entity of Ann's both there and in "away". */
async function world() {
  const written = []
  const store = interceptedStore((writes, commit) => (written.push(writes), commit()))
  const runtime = assembled(store)
  await runtime.engine.start()
  onTestFinished(() => runtime.stop(0).then(() => store.close()))

  async function call(token, method, [path, body = undefined, headers = {}]) {
    const response = await runtime.app.request(path, {
      method,
      headers: { ...headers, ...(token && { authorization: `Bearer ${token}` }) },
      body: typeof body === 'object' ? JSON.stringify(body) : body,
    })
    const isLive = response.headers.get('content-type')?.includes('event-stream')
    const reader = isLive && response.body.getReader()
    const text = await (reader ? reader.read().then(({ value }) => String(value)) : response.text())
    if (reader) await reader.cancel()
    await expect.poll(() => runtime.engine.busy).toBe(false)
    return { status: response.status, text }
  }

  const [home, away] = ['home', 'away'].map((workspace) =>
    localClient(runtime, { token: OPERATOR, workspace }),
  )
  for (const client of [home, away]) await client.ask('/box/ann', 'hello', { spawn: true })
  const owner = { subject: 'bob' }
  await home.spawn('/box/bob', { args: { note: SECRET }, tags: { owner: 'bob' }, owner })
  await home.ask('/box/bob', SECRET, { idempotencyKey: 'first' })
  const failed = (await home.ask('/box/bob', 'fail')).id
  await home.send('/box/bob', 'wait')
  const text = { 'content-type': 'text/plain' }
  await call(OPERATOR, 'PUT', ['/v1/stream/box/bob?workspace=home', SECRET, text])

  const tokenFor = async (grant) => (await home.createToken(grant)).token
  const spare = await home.createToken({ scopes: ['read'], name: SECRET })
  const [request] = await home.requests()
  await home.runs.start({ runId: 'nightly', task: 'wait', nodeId: SECRET })
  await home.runs.waitFor('nightly')
  const file = (await home.upload('/box/bob', new Blob([SECRET]))).file.split('/').at(-1)
  const samples = samplesFor({ file, request: request.id, failed, token: spare.id })

  /** Makes a request, and also gives the records of the streams that it changed in any way. */
  async function watch(...request) {
    written.length = 0
    const response = await call(...request)
    const ids = written.flatMap(({ streams, rows, erased }) => [
      ...streams.map(({ record }) => record.id),
      ...rows.map(({ stream }) => stream),
      ...erased,
    ])
    const records = written.flatMap(({ streams }) => streams.map(({ record }) => record))
    const recordOf = (id) => records.find((record) => record.id === id) ?? store.stream(id)
    const changed = await Promise.all(ids.map(recordOf))
    return { ...response, changed: changed.map((record) => record?.workspace ?? 'erased') }
  }
  return { call, watch, tokenFor, samples }
}

const routes = assembled().routes.map(({ method, path }) => `${method} ${path}`)
const table = samplesFor({})

test('every route has samples, and every sample has a route', () => {
  expect(Object.keys(table).sort()).toEqual(routes.toSorted())
})

test("a route with no scope is the operator's alone", async () => {
  const added = ['GET /v1/novelty', 'POST /v1/entities/:type/:id'].map((route) =>
    defineRoute(route, { handler: () => 'new' }),
  )
  const runtime = assembled(undefined, [definePlugin({ name: 'novelty', routes: added })])
  onTestFinished(() => runtime.stop(0))
  const { token } = await localClient(runtime, { token: OPERATOR }).createToken({ scopes })

  for (const path of ['/v1/novelty', '/v1/entities/box/a']) {
    const statuses = ['', token, OPERATOR].map(async (each) => {
      const [method, headers] = [
        path.endsWith('a') ? 'POST' : 'GET',
        { authorization: `Bearer ${each}` },
      ]
      return (await runtime.app.request(path, { method, headers })).status
    })
    expect(await Promise.all(statuses)).toEqual([401, 403, 200])
  }
})

describe.each(routes.filter((route) => table[route]))('%s', (route) => {
  const { who, shows, common, status: usual, method = route.split(' ')[0] } = table[route]

  // This proves that the samples reach Bob's things, so that the tests below can fail.
  test('serves whoever has the right', async () => {
    const { call, tokenFor, samples } = await world()
    const token = who === 'operator' ? OPERATOR : await tokenFor({ scopes })
    for (const request of samples[route].requests) {
      const { status, text } = await call(who === 'public' ? undefined : token, method, request)
      expect(status, text).toBeOneOf(usual ? [usual].flat() : [200, 201, 202, 204])
      if (shows) expect(text).toContain(SECRET)
    }
  })

  if (who === 'public') return

  test('needs a token with its scope', async () => {
    const { call, tokenFor, samples } = await world()
    const [request] = samples[route].requests
    expect((await call(undefined, method, request)).status).toBe(401)

    const admitted = []
    for (const scope of scopes) {
      const { status } = await call(await tokenFor({ scopes: [scope] }), method, request)
      if (status !== 403) admitted.push(scope)
    }
    expect(admitted.sort()).toEqual(who === 'operator' ? [] : who.toSorted())
  })

  test('shows and changes nothing of another workspace', async () => {
    const { watch, tokenFor, samples } = await world()
    const token = await tokenFor({ workspace: 'away', scopes })
    for (const [path, body, headers] of samples[route].requests) {
      const { status, text, changed } = await watch(token, method, [path, body, headers])
      expect(status, text).toBeLessThan(500)
      expect(text).not.toContain(SECRET)
      expect(changed.filter((workspace) => workspace !== 'away')).toEqual([])

      for (const naming of [
        [path, body, { ...headers, 'wakelog-workspace': 'home' }],
        [`${path}${path.includes('?') ? '&' : '?'}workspace=home`, body, headers],
      ])
        expect(await watch(token, method, naming)).toMatchObject({ status: 403, changed: [] })
    }
  })

  test('shows and changes nothing beyond a prefix', async () => {
    const { watch, tokenFor, samples } = await world()
    const token = await tokenFor({ scopes: ['admin'], prefix: '/box/ann' })
    for (const request of samples[route].requests) {
      const { status, text, changed } = await watch(token, method, request)
      expect(text).not.toContain(SECRET)
      expect(changed).toEqual([])
      // A listing answers, but does not so much as name what it leaves out.
      if (status < 400) expect([shows || common, text.includes('bob')]).toEqual([true, false])
      else expect(status).toBeOneOf([403, 404])
    }
  })
})
