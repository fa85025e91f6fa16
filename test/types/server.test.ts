// @module-tag isolated
/** Servers, clients and workers as users set them up. The compiler checks this file too. */
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import {
  createAgentsClient,
  createEntityRegistry,
  createRuntimeHandler,
  db,
  defineConfig,
  defineEntity,
  entities,
  entity,
} from 'wakelog'
import { createAgentsServer } from 'wakelog/server'

defineEntity('box', {
  state: { items: {} },
  async handler(ctx, wake) {
    if (wake.type !== 'message_received') return
    if (wake.payload === 'wait') return ctx.request<unknown>('input', 'Which?')
    if (wake.payload === 'fail') ctx.recordRun().end({ status: 'failed' })
    ctx.state.items.upsert({ key: 'last', value: wake.payload })
    ctx.mkdb('all', { items: {} }).items.upsert({ key: ctx.entityUrl })
    return 'Done.'
  },
})

/** With no registry, it serves what `defineEntity` has defined. */
async function start() {
  const dataDir = mkdtempSync(join(tmpdir(), 'wakelog-'))
  const server = createAgentsServer(
    defineConfig({
      port: 0,
      host: '127.0.0.1',
      dataDir,
      databaseUrl: false,
      token: 'sesame',
      model: 'small',
      builtins: false,
      workingDirectory: dataDir,
      mcp: { servers: [] },
      auth: () => false,
      limits: { mailbox: 10 },
      leaseMs: 5000,
      logger: { info() {}, warn() {}, error() {} },
    }),
  )
  await server.start()
  onTestFinished(() => server.stop().then(() => rmSync(dataDir, { recursive: true })))
  return { server, client: createAgentsClient({ baseUrl: server.url, token: () => 'sesame' }) }
}

test('each route answers with its status and its fields', async () => {
  const { client } = await start()
  async function call(method: string, path: string, body?: object, key = '') {
    const headers = key ? { 'Idempotency-Key': key } : undefined
    const response = await client.fetch(path, { method, headers, body: JSON.stringify(body) })
    const isJson = response.headers.get('content-type')?.includes('json')
    return [response.status, isJson ? await response.json() : await response.text()]
  }
  const E = '/v1/entities/box/a%20b'
  const url = '/box/a b'
  const refusal = (status: number, code: string) => [status, { error: { code } }]

  // prettier-ignore
  const steps: [Parameters<typeof call>, unknown[]][] = [
    [['GET', '/health'], [200, {}]],
    [['GET', '/metrics'], [200, expect.stringContaining('# TYPE')]],
    [['GET', '/openapi.json'], [200, { paths: {} }]],
    [['GET', '/v1/types'], [200, { types: [{ name: 'box' }] }]],
    [['GET', '/v1/types/box'], [200, { name: 'box' }]],
    [['POST', `${E}/messages`, { payload: 1 }], refusal(404, 'ENTITY_NOT_FOUND')],
    [['PUT', E, { args: { a: 1 }, tags: { t: 'x' }, initialMessage: 1, secrets: {} }], [201, {}]],
    [['PUT', E, { args: { a: 1 } }], [200, {}]],
    [['PUT', E, { args: { a: 2 } }], refusal(409, 'ENTITY_EXISTS')],
    [['POST', `${E}/messages`, { payload: 2, type: 't', from: 'ann' }, 'm'], [202, { id: 'm' }]],
    [['GET', `${E}/messages/m?wait=30000`], [200, { id: 'm', status: 'completed', result: 'Done.' }]],
    [['GET', E], [200, { url, type: 'box', status: 'idle', args: { a: 1 }, parent: null, queued: 0 }]],
    [['GET', '/v1/entities?type=box&status=idle&tag=t=x'], [200, { entities: [{ url }], cursor: null }]],
    [['GET', '/v1/entities?parent=/box/none'], [200, { entities: [] }]],
    [['GET', `${E}/state`], [200, { items: [{ value: 2 }] }]],
    [['GET', '/v1/shared/all/state'], [200, { items: [{ key: url }] }]],
    [['GET', '/v1/shared/all/stream?offset=-1'], [200, expect.any(Array)]],
    [['GET', `${E}/stream?offset=-1&live=long-poll`], [200, expect.any(Array)]],
    [['POST', `${E}/stream`, {}], [405, { error: {} }]],
    [['POST', `${E}/fork`, { id: 'copy' }], [201, { url: '/box/copy' }]],
    [['POST', `${E}/messages?wait=30000`, { payload: 'fail' }, 'f'], [200, { status: 'failed', error: {} }]],
    [['POST', `${E}/pause`], [200, { status: 'paused' }]],
    [['POST', `${E}/retry`], [202, { id: 'f' }]],
    [['GET', `${E}/messages/f?wait=0`], [202, { status: 'queued' }]],
    [['POST', `${E}/resume`], [200, {}]],
    [['POST', `${E}/cancel`], [200, { cancelled: expect.any(Array) }]],
    [['DELETE', E], [200, {}]],
    [['POST', `${E}/messages`, { payload: 1 }], refusal(410, 'ENTITY_STOPPED')],
    [['GET', `${E}/state`], [200, { entityStopped: [{}] }]],
    [['DELETE', `${E}?purge=true`], [200, {}]],
    [['POST', `${E}/messages`, { payload: 'wait', spawn: true, mode: 'steer' }], [202, {}]],
    [['GET', '/v1/shape?table=entity_types&offset=-1'], [200, expect.any(Array)]],
    [['PUT', '/v1/stream/a/b'], [201, '']],
  ]
  for (const [request, expected] of steps)
    expect(await call(...request), request.join(' ')).toMatchObject(expected)

  await expect.poll(() => client.requests({ entity: url })).toHaveLength(1)
  const [request] = await client.requests({ status: 'open' })
  expect(request).toMatchObject({ entityUrl: url, kind: 'input', payload: 'Which?' })
  const answer = async (result: number) =>
    (await call('POST', `/v1/requests/${encodeURIComponent(request?.id ?? '')}`, { result }))[0]
  expect([await answer(1), await answer(1), await answer(2)]).toEqual([200, 200, 409])
})

test('the client observes an entity, a list and shared state', async () => {
  const { client } = await start()
  await client.spawn('/box/a', { args: {}, tags: { team: 'red' }, initialMessage: 'one' })
  expect((await client.ask('/box/a', 'two')).result).toBe('Done.')

  const view = await client.observe(entity('/box/a'))
  const team = await client.observe(entities({ tags: { team: 'red' } }))
  const shared = await client.observe(db('all', { items: {} }))
  const heard = new Promise((resolve) => view.collections.inbox.subscribeChanges(resolve))
  const { id } = await client.send('/box/a', 'three', { type: 'note' })
  expect(await heard).toMatchObject([{ type: 'insert', key: id }])
  expect(view.collections.inbox.size).toBe(3)
  expect(team.collections.members.toArray).toMatchObject([{ url: '/box/a' }])
  expect(shared.collections.items.get('/box/a')).toEqual({ key: '/box/a' })
  for (const each of [view, team, shared]) each.close()
})

test("fetch takes the client's token to a route, and nowhere else", async () => {
  const { server, client } = await start()
  expect((await server.fetch(new Request(`${server.url}/v1/types`))).status).toBe(401)
  expect((await client.fetch('/v1/types')).status).toBe(200)

  const relative = createAgentsClient({ baseUrl: '', fetch: async () => new Response() })
  for (const path of ['v1/types', '//elsewhere/', '/\\elsewhere/', '/\t/elsewhere', server.url])
    await expect(relative.fetch(path)).rejects.toMatchObject({ code: 'INVALID_URL' })
})

test('a worker connects outward, and its type can be deleted once it has gone', async () => {
  const { server, client } = await start()
  const worker = createRuntimeHandler({
    baseUrl: server.url,
    token: 'sesame',
    registry: createEntityRegistry().define('remote', {
      handler: (ctx) => ctx.electricTools.some(({ name }) => name === 'own'),
    }),
    createElectricTools: () => [
      { name: 'own', description: 'Own.', parameters: { type: 'object' } },
    ],
  })
  onTestFinished(() => worker.stop())
  expect(worker.typeNames).toEqual(['remote'])
  await worker.registerTypes()
  await worker.start()
  expect((await client.ask('/remote/a', null, { spawn: true })).result).toBe(true)

  await worker.drainWakes()
  worker.abortWakes()
  await worker.stop()
  await client.deleteType('remote')
  expect(await client.types()).toMatchObject([{ name: 'box' }])
})
