import { expect, test } from 'vitest'
import { db } from 'wakelog'
import { openSocket } from '../../../client/socket.js'
import { RpcEndpoint } from '../../../protocol/work/rpc-endpoint.js'
import { WORKER_PROTOCOL } from '../../../protocol/work/workers.js'
import { Worker } from '../../../runtime/workers/worker/worker.js'
import {
  count,
  gate,
  never,
  recordingLogger,
  registryOf,
  startServer,
} from '../../support/runtimes.js'
import { linesOf, startWorker } from '../../support/workers.js'

/** A worker whose frames from the server pass through `relay(text, deliver)`. */
async function startRelayed(server, types, relay) {
  const dial = ({ onMessage, onClose }) =>
    openSocket(`${server.url}/v1/workers`, { onClose, onMessage: (text) => relay(text, onMessage) })
  const worker = new Worker({ registry: registryOf(types), logger: recordingLogger() }, { dial })
  return (await worker.connect()).connection
}

const schema = { rows: {} }
const open = (ctx) => ctx.observe(db('board', schema))
const seed = (ctx) =>
  ['a', 'b'].forEach((key) => ctx.mkdb('board', schema).rows.upsert({ key, value: 0 }))

test('a far worker gets its updates in while the server writes the same rows without pause', async () => {
  let isOver = false
  async function hog(ctx) {
    const { rows } = await open(ctx)
    for (const key of ['a', 'b']) rows.update(key, (row) => row.value++)
    count(ctx)
    if (!isOver) ctx.send(ctx.entityUrl)
  }
  async function far(ctx) {
    const { rows } = await open(ctx)
    for (const key of ['a', 'b', 'a']) rows.update(key, (row) => (row.value += 1_000_000))
  }
  const server = await startServer({ seed, hog })
  await server.call('/seed/a')
  await startRelayed(server, { far }, (text, deliver) => setTimeout(deliver, 30, text))
  await server.call('/hog/a')

  const outcomes = await Promise.all(['/far/a', '/far/b'].map((url) => server.call(url)))
  expect(outcomes).toMatchObject([{ status: 'completed' }, { status: 'completed' }])
  isOver = true
  await expect.poll(async () => (await server.get('/hog/a')).status).toBe('idle')
  const [{ value }] = await server.rows('/hog/a')
  expect((await server.sharedState('board')).rows).toEqual([
    { key: 'a', value: 4_000_000 + value },
    { key: 'b', value: 2_000_000 + value },
  ])
})

test('a worker that stalls while it updates a row holds up no other writer for long', async () => {
  const add = async (ctx) => (await open(ctx)).rows.update('a', (row) => row.value++)
  const server = await startServer({ seed, add }, { leaseMs: 600_000 })
  await server.call('/seed/a')
  const [read, asked] = [gate(), gate()]
  const stalled = async (ctx) => (await add(ctx), read.pass())
  await startRelayed(server, { stalled }, (text, deliver) =>
    text.includes('"redo"') ? asked.pass().then(() => deliver(text)) : deliver(text),
  )
  await startWorker(server, { other: add })

  const id = await server.post('/stalled/a')
  await read.reached
  await server.call('/add/a')
  read.open()
  await asked.reached
  await Promise.all([server.call('/add/a'), server.call('/other/a')])
  asked.open()
  await server.outcome('/stalled/a', id)
  expect((await server.sharedState('board')).rows[0].value).toBe(4)
})

test('an updater that throws on the current row fails its wake, as it does in the server', async () => {
  const read = gate()
  const take = async (ctx, waits) => {
    ;(await open(ctx)).rows.update('a', (row) => {
      if (row.value++ > 0) throw new Error('Sold out')
    })
    if (waits) await read.pass()
  }
  const server = await startServer({ seed })
  await server.call('/seed/a')
  await startWorker(server, { take })
  const late = server.call('/take/late', true)
  await read.reached
  await server.call('/take/early')
  read.open()
  expect((await late).error).toEqual({ code: 'HANDLER_FAILED', message: 'Sold out' })
  expect((await server.sharedState('board')).rows[0].value).toBe(1)
})

test('a result that is still on its way when the worker parks and dies is not lost', async () => {
  const types = { it: (ctx) => ctx.delay(0).then(() => 'woke') }
  const server = await startServer({})
  // The reply to the first checkpoint is held until the wait has settled, and that news is dropped.
  const held = []
  let hasSettled = false
  const parked = gate()
  const connection = await startRelayed(server, types, (text, deliver) => {
    if (text.includes('"settle"')) hasSettled = true
    else if (hasSettled && text.includes('"offset"') && !text.includes('"events"')) parked.pass()
    else held.push(text)
    if (hasSettled || !/"value":\{"offset":\d+,"events"/.test(held.join()))
      for (const each of held.splice(0)) deliver(each)
  })
  const id = await server.post('/it/a')
  await parked.reached
  connection.close('it died')

  await startWorker(server, types)
  expect((await server.outcome('/it/a', id)).result).toBe('woke')
})

/** Speaks the protocol by hand, as a worker with a fault would. */
async function startByHand(server, hello = {}) {
  const [given, closed] = [gate(), gate()]
  const endpoint = new RpcEndpoint((text) => socket.send(text), {
    run: (input) => (given.open(input), never()),
  })
  const socket = await openSocket(`${server.url}/v1/workers`, {
    onMessage: (text) => endpoint.receive(text),
    onClose: closed.open,
  })
  const types = [{ name: 'it', version: 1, inboxSchemas: {}, outputSchemas: {}, state: {} }]
  await endpoint.call('hello', {
    protocol: WORKER_PROTOCOL,
    name: 'by-hand',
    ageMs: 0,
    types,
    ...hello,
  })
  endpoint.tell('serve', { capacity: 1 })
  return { endpoint, socket, given: given.pass(), closed: closed.pass() }
}

test('a commit that makes no sense is refused, and changes nothing', async () => {
  // The wake never ends, so a stop would wait for it.
  const server = await startServer({}, { limits: { shutdownMs: 0 } })
  const { endpoint, given } = await startByHand(server)
  await server.post('/it/a')
  const { wake } = await given
  const before = await server.log('/it/a')

  for (const effect of [
    null,
    { kind: 'constructor' },
    { kind: 'change', change: { type: 'state:rows', key: 1, operation: 'insert' } },
    {
      kind: 'change',
      change: { type: 'tags', key: 'a', operation: 'insert', value: { key: 'a' } },
    },
    { kind: 'send', url: '/it/a', payload: 1, afterMs: 1e15 },
    { kind: 'schedule', schedule: { id: 'a', timing: { every: 0 } } },
    { kind: 'spawn', child: { url: 'no url', args: {}, tags: {} } },
    {
      kind: 'observe',
      source: { kind: 'db', id: 'a' },
      condition: { on: 'change', timeoutMs: 'x' },
    },
  ]) {
    const commit = endpoint.call('commit', {
      wake,
      number: 1,
      heard: 0,
      commit: { effects: [effect] },
    })
    await expect(commit).rejects.toMatchObject({ status: 400 })
  }
  const ending = { status: 'completed' }
  await expect(
    endpoint.call('finish', { wake: wake + 1, effects: [], ending }),
  ).rejects.toMatchObject({
    code: 'FENCED',
  })
  await expect(endpoint.call('ask', { wake, method: 'close', args: [] })).rejects.toThrow(/no read/)
  expect(await server.log('/it/a')).toEqual(before)
})

test('a worker of the first protocol is served, but is given no wake that was cancelled', async () => {
  const server = await startServer({}, { limits: { shutdownMs: 0 } })
  const { endpoint, given } = await startByHand(server, { protocol: 1 })
  await server.post('/it/a')
  const { wake } = await given
  // This stands for the commit of a newer worker beside it.
  const commit = { effects: [], cleanups: ['/cleanup#0'] }
  await endpoint.call('commit', { wake, number: 1, heard: 0, commit })
  await server.cancel('/it/a')
  await expect
    .poll(() => server.rows('/it/a', 'errors'))
    .toMatchObject([{ error_code: 'CLEANUP_SKIPPED', message: expect.stringMatching(/older/) }])
})

test('a worker of the first protocol gets every payload, in its view and in what it looks at', async () => {
  const server = await startServer({}, { limits: { shutdownMs: 0, recentBytes: 50_000 } })
  const { endpoint, given } = await startByHand(server, { protocol: 1 })
  const payloads = [Array(5000).fill({}), 'a'.repeat(40_000), 'b'.repeat(40_000)]
  await server.spawn('/it/a', { initialMessage: payloads[0] })
  const { wake } = await given
  for (const payload of payloads.slice(1)) await server.post('/it/a', payload)

  const inbox = (collections) => collections.find(([type]) => type === 'message_received')
  const { snapshot } = await endpoint.call('view', { wake })
  expect(inbox(snapshot.collections)[1][0][1].payload).toEqual(payloads[0])
  const { collections } = await endpoint.call('look', { wake, path: '/it/a', rows: true })
  expect(inbox(collections)[2].map(([, row]) => row.payload)).toEqual(payloads)
})

test('a worker of another release is told so, and one that talks nonsense is dropped', async () => {
  const server = await startServer({})
  await expect(startByHand(server, { protocol: 0 })).rejects.toThrow(/same release/)
  await expect(startByHand(server, { types: [{ name: 'a/b' }] })).rejects.toThrow(/registration/)

  const { socket, closed } = await startByHand(server)
  socket.send('={"secret')
  expect(await closed).toBe('a frame is not JSON')
  expect(linesOf(server, /lost/)).toMatchObject([{ worker: 'by-hand' }])
})
