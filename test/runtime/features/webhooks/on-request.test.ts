import { once } from 'node:events'
import { createServer } from 'node:http'
import { text } from 'node:stream/consumers'
import { Webhook } from 'standardwebhooks'
import { expect, onTestFinished, test } from 'vitest'
import { createAgentsServer } from 'wakelog/server'
import { gate, never, range, startRuntime } from '../../../support/runtimes.js'

const URL = '/order/a'
const types = { order: (ctx) => ctx.request('review', { dollars: 60 }) }

async function asking(options) {
  const runtime = startRuntime(types, options)
  await runtime.post(URL)
  await runtime.settle()
  const [{ id }] = await runtime.requests()
  return { runtime, id }
}

test('staff are told at once, and reminded until the request is answered', async () => {
  const told = []
  const { runtime, id } = await asking({ onRequest: (each) => told.push(each), remindEvery: '1h' })
  const about = { id, entityUrl: URL, kind: 'review', payload: { dollars: 60 }, status: 'open' }
  expect(told).toEqual([
    { ...about, createdAt: expect.any(String), workspace: 'default', reminder: 0 },
  ])

  await runtime.restart()
  await runtime.advance('150m')
  await runtime.answer(id, { approved: true })
  await runtime.advance('1d')
  expect(told.map(({ reminder }) => reminder)).toEqual([0, 1, 2])
})

test.each([
  ['with no remindEvery', {}, () => {}],
  ['once the wake is cancelled', { remindEvery: '1h' }, (runtime) => runtime.cancel(URL)],
  [
    'once the entity is purged',
    { remindEvery: '1h' },
    (runtime) => runtime.kill(URL, { purge: true }),
  ],
])('there is no reminder %s', async (_, options, act) => {
  const told = []
  const { runtime } = await asking({ onRequest: (each) => told.push(each), ...options })
  await act(runtime)
  await runtime.advance('1d')
  expect(told).toHaveLength(1)
})

test('a call that throws is made again, until one succeeds', async () => {
  const told = []
  function onRequest({ reminder }) {
    if (told.push(reminder) < 3) throw new Error('Slack is down')
  }
  const { runtime } = await asking({ onRequest })
  await runtime.advance('1d')
  expect(told).toEqual([0, 0, 0])
})

test('a call that a crash cuts off is made again', async () => {
  const [first, told] = [gate(), []]
  const onRequest = ({ id }) => (told.push(id) === 1 ? (first.pass(), never()) : undefined)
  const runtime = startRuntime(types, { onRequest })
  await runtime.post(URL)
  await first.reached
  await runtime.restart()
  await runtime.advance('1h')
  expect(told).toEqual([told[0], told[0]])
})

test('a webhook is signed, and sent again after a refusal', async () => {
  const secret = `whsec_${btoa('a'.repeat(33))}`
  const got = []
  const receiver = createServer(async (request, response) => {
    const body = new Webhook(secret).verify(await text(request), request.headers)
    got.push([request.headers['webhook-event'], request.headers['webhook-id'], body.kind])
    response.writeHead(got.length === 1 ? 404 : 204).end()
  })
  await once(receiver.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void receiver.close().closeAllConnections())

  const url = `http://127.0.0.1:${receiver.address().port}/hook`
  const { runtime, id } = await asking({ onRequest: { url, secret }, remindEvery: '1h' })
  await runtime.advance('90m')
  expect(got).toEqual([
    ['request.opened', `${id}-0`, 'review'],
    ['request.opened', `${id}-0`, 'review'],
    ['request.reminder', `${id}-1`, 'review'],
  ])
})

test.each([
  [{ remindEvery: '1h' }, /needs "onRequest"/],
  [{ onRequest() {}, remindEvery: 'often' }, /"remindEvery"/],
  [{ onRequest() {}, remindEvery: 60 }, /a second or more/],
  [{ onRequest: { url: undefined } }, /check that it is set/],
  [{ onRequest: { url: 'http://127.0.0.1:1', secret: 'plain' } }, /whsec_/],
  [{ onRequest: { uri: 'http://127.0.0.1:1' } }, /url/],
])('the config %j is refused by name', (config, message) => {
  expect(() => createAgentsServer(config)).toThrow(message)
})

test('calls that hang for one entity hold up no other', async () => {
  const told = new Set()
  const onRequest = ({ entityUrl }) => (
    told.add(entityUrl),
    entityUrl === URL ? never() : undefined
  )
  const order = (ctx, count) => Promise.all(range(count).map((n) => ctx.request('review', { n })))
  const runtime = startRuntime({ order }, { onRequest })
  await runtime.post(URL, 20)
  for (const n of range(32)) await runtime.post(`/order/${n}`, 1)
  await expect.poll(() => told.size).toBe(33)
})
