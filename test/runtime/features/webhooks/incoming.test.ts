import { createHmac } from 'node:crypto'
import { Webhook } from 'standardwebhooks'
import { expect, test } from 'vitest'
import { createAgentsClient } from 'wakelog'
import { createAgentsServer } from 'wakelog/server'
import { count, startServer } from '../../../support/runtimes.js'
import { newSecret } from '../runs/support.js'

const secret = newSecret()

const hexHmac = (key, text) => createHmac('sha256', key).update(text).digest('hex')

function signed(body, { id = 'msg_1', key = secret, ago = 0 } = {}) {
  const time = new Date(Date.now() - ago)
  return {
    'content-type': 'application/json',
    'webhook-id': id,
    'webhook-timestamp': String(Math.floor(time.getTime() / 1000)),
    'webhook-signature': new Webhook(key).sign(id, time, body),
  }
}

async function start(webhook) {
  const config = { token: 'sesame', webhooks: { shop: { route: '/inbox/a', ...webhook } } }
  const server = await startServer({ inbox: (ctx) => count(ctx) }, config)
  const post = (body, headers) => server.http('POST', '/v1/webhooks/shop', body, headers)
  const payloads = async () => (await server.rows('/inbox/a', 'inbox')).map((row) => row.payload)
  return { server, post, payloads }
}

test('a signed body wakes its entity once, and with one byte changed nothing is stored', async () => {
  const { server, post, payloads } = await start({ secret })
  const body = '{ "text"  :\t"😀 \\u001B[31m" ,\r\n"n": 1.50 }  '
  const headers = signed(body)

  expect((await post(body.replace('001B', '001b'), headers)).status).toBe(401)
  expect((await server.list()).entities).toEqual([])

  const answers = await Promise.all([post(body, headers), post(body, headers)])
  await server.restart()
  expect(await payloads()).toHaveLength(1)
  answers.push(await post(body, signed(body, { ago: 60_000 })))
  expect(answers).toMatchObject(Array(3).fill({ status: 202, body: { id: 'webhook:shop:msg_1' } }))
  expect(await payloads()).toEqual([{ text: '😀 \u001b[31m', n: 1.5 }])
  expect((await server.outcome('/inbox/a', answers[0].body.id)).result).toBe(1)
})

test('a wrong key, id or time is refused, and any of several secrets will do', async () => {
  const [older, stranger] = [newSecret(), newSecret()]
  const { server, post } = await start({ secret: [secret, older] })
  for (const [headers, cause] of [
    [{}, 'no header webhook-id'],
    [signed('{}', { key: stranger }), 'signature is wrong'],
    [{ ...signed('{}'), 'webhook-id': 'msg_2' }, 'signature is wrong'],
    [signed('{}', { ago: 600_000 }), 'five minutes'],
    [signed('{}', { ago: -600_000 }), 'five minutes'],
  ]) {
    const { status, body } = await post('{}', headers)
    expect([status, body.error.message]).toEqual([401, expect.stringContaining(cause)])
  }
  expect((await server.http('POST', '/v1/webhooks/constructor', '{}')).status).toBe(404)
  expect((await server.list()).entities).toEqual([])

  const headers = signed('{}', { key: older })
  headers['webhook-signature'] = `v1,AAAA ${headers['webhook-signature']}`
  expect((await post('{}', headers)).status).toBe(202)
})

test("GitHub's deliveries are routed by a function, as JSON or as a form", async () => {
  const route = ({ payload, headers }) => {
    const type = headers.get('x-github-event')
    return type === 'ping' ? undefined : { url: `/inbox/${payload.repo}`, type }
  }
  const { server, post } = await start({
    verify: 'github',
    secret: 'plain',
    route,
    workspace: 'acme',
  })
  const deliver = (id, event, body, type = 'application/json', key = 'plain') =>
    post(body, {
      'content-type': type,
      'x-github-delivery': id,
      'x-github-event': event,
      'x-hub-signature-256': `sha256=${hexHmac(key, body)}`,
    })
  const json = '{"repo":"a"}'

  expect((await deliver('0', 'push', json, undefined, 'other')).status).toBe(401)
  expect((await deliver('1', 'ping', json)).body).toEqual({ dropped: true })
  await deliver('2', 'push', json)
  await deliver('2', 'push', json)
  await deliver(
    '3',
    'issues',
    `payload=${encodeURIComponent(json)}`,
    'application/x-www-form-urlencoded',
  )

  const acme = createAgentsClient({ baseUrl: server.url, token: 'sesame', workspace: 'acme' })
  expect((await acme.state('/inbox/a')).inbox).toMatchObject([
    { from: 'webhook:shop', message_type: 'push', payload: { repo: 'a' } },
    { message_type: 'issues', payload: { repo: 'a' } },
  ])
})

test('Slack gets its challenge back, and an event that it sends again counts once', async () => {
  const route = ({ payload }) => !payload.event?.bot_id && '/inbox/a'
  const { server, post, payloads } = await start({ verify: 'slack', secret: 'signing\n', route })
  function deliver(given, { key = 'signing', ago = 0, ...more } = {}) {
    const body = typeof given === 'string' ? given : JSON.stringify(given)
    const time = Math.floor(Date.now() / 1000) - ago
    return post(body, {
      'content-type': body === given ? 'application/x-www-form-urlencoded' : 'application/json',
      'x-slack-request-timestamp': String(time),
      'x-slack-signature': `v0=${hexHmac(key, `v0:${time}:${body}`)}`,
      ...more,
    })
  }

  const challenge = { type: 'url_verification', token: 'old', challenge: '3eZbrw1aB' }
  const echoed = await deliver(challenge)
  expect([echoed.status, echoed.body]).toEqual([200, { challenge: '3eZbrw1aB' }])
  expect((await deliver(challenge, { key: 'other' })).status).toBe(401)
  expect((await deliver(challenge, { ago: 400 })).body.error.message).toContain('five minutes')
  expect((await deliver('ssl_check=1&token=old', { key: 'none' })).status).toBe(200)
  expect((await server.list()).entities).toEqual([])

  const event = { type: 'event_callback', event_id: 'Ev1', event: { text: 'Hé' } }
  const answers = [
    await deliver(event),
    await deliver({ ...event, authorizations: [] }, { ago: -60, 'x-slack-retry-num': '1' }),
    // The first attempt at this one never arrived.
    await deliver({ ...event, event_id: 'Ev2' }, { 'x-slack-retry-num': '1' }),
    await deliver({ event_id: 'Ev3', event: { bot_id: 'B1' } }),
    await deliver('command=%2Fask&text=why+so'),
  ]
  expect(answers).toMatchObject(Array(5).fill({ status: 200, body: '' }))
  expect(await payloads()).toEqual([
    event,
    { ...event, event_id: 'Ev2' },
    { command: '/ask', text: 'why so' },
  ])
})

test("Stripe's events count once, signed with any v1 key and no other scheme", async () => {
  const { post, payloads } = await start({ verify: 'stripe', secret: 'whsec_new' })
  function deliver(event, { ago = 0, keys = [['v1', 'whsec_new']] } = {}) {
    const [body, time] = [JSON.stringify(event, null, 2), Math.floor(Date.now() / 1000) - ago]
    const items = keys.map(([scheme, key]) => `${scheme}=${hexHmac(key, `${time}.${body}`)}`)
    return post(body, {
      'content-type': 'application/json; charset=utf-8',
      'stripe-signature': `t=${time},${items}`,
    })
  }
  const event = { id: 'evt_1', type: 'invoice.paid', pending_webhooks: 2 }

  for (const [options, cause] of [
    [{ keys: [['v1', 'whsec_old']] }, 'signature is wrong'],
    [{ keys: [['v0', 'whsec_new']] }, 'signature is wrong'],
    [{ ago: 400 }, 'five minutes'],
  ])
    expect((await deliver(event, options)).body.error.message).toContain(cause)
  expect((await post('{}', {})).body.error.message).toContain('no header stripe-signature')

  const keys = ['whsec_old', 'whsec_new'].map((key) => ['v1', key])
  expect([
    await deliver(event, { keys }),
    await deliver({ ...event, pending_webhooks: 1 }),
  ]).toMatchObject(Array(2).fill({ status: 202, body: { id: 'webhook:shop:evt_1' } }))
  expect(await payloads()).toEqual([event])
})

test("a route answers another sender's challenge, and stores nothing", async () => {
  const route = ({ payload }) => ({ reply: payload.echo })
  const { server, post } = await start({ verify: () => true, route })
  expect((await post('{"echo":{"token":"a"}}')).body).toEqual({ token: 'a' })
  const plain = await fetch(`${server.url}/v1/webhooks/shop`, {
    method: 'POST',
    body: '{"echo":"<b>"}',
  })
  expect([await plain.text(), plain.headers.get('content-type')]).toEqual([
    '<b>',
    expect.stringContaining('text/plain'),
  ])
  expect((await server.list()).entities).toEqual([])
})

test("a function of one's own must say true, and a repeat is told by its id or its bytes", async () => {
  const verdicts = { yes: () => true, truthy: () => 'no', throws: () => JSON.parse('') }
  const { post, payloads } = await start({
    verify: ({ headers }) => verdicts[headers.get('x-verdict')](),
    id: ({ payload }) => payload.id,
  })
  const statuses = []
  for (const verdict of ['truthy', 'throws'])
    statuses.push((await post('{}', { 'x-verdict': verdict })).status)
  expect(statuses).toEqual([401, 401])

  for (const [body, type] of [
    ['{"id": "a/é", "try": 1}', 'application/json'],
    ['{"id": "a/é", "try": 2}', 'application/json'],
    ['{"id": 820982911946154508, "note": "820982911946154508"}', 'application/json'],
    ['\uFEFF{"bom": true}', 'text/plain'],
    ['a=1&b=x+y&b=z', 'application/x-www-form-urlencoded'],
    ['Plain words', 'text/plain'],
    ['Plain words', 'text/plain'],
  ])
    await post(body, { 'x-verdict': 'yes', 'content-type': type })
  expect(await payloads()).toEqual([
    { id: 'a/é', try: 1 },
    { id: '820982911946154508', note: '820982911946154508' },
    { bom: true },
    { a: '1', b: ['x y', 'z'] },
    'Plain words',
  ])
  const broken = await post('{"a":', { 'x-verdict': 'yes', 'content-type': 'application/json' })
  expect(broken).toMatchObject({ status: 400, body: { error: { code: 'INVALID_JSON' } } })
})

test.each([
  [{ route: '/a/b' }, 'needs a "secret"'],
  [{ route: '/a/b', verify: 'github', secret: '' }, 'needs a "secret"'],
  [{ route: '/a/b', secret: 'hunter2' }, 'whsec_'],
  [{ route: '/a/b', secret, verify: 'gitlab' }, '"github", "slack", "stripe" or a function'],
  [{ route: '/a/b', verify: 'slack', secret: 'xoxb-1' }, 'Give the signing secret'],
  [{ route: '/a/b', verify: 'stripe', secret: 'sk_test_1' }, 'Give the signing secret'],
  [{ route: '/a/b', verify: 'stripe', secret: ' \n' }, 'needs a "secret"'],
  [{ route: 'inbox', secret }, 'not an entity URL'],
  [{ rout: '/a/b', secret }, 'Did you mean "route"'],
])('a mistake in the config is refused at the start: %#', (shop, cause) => {
  expect(() => createAgentsServer({ webhooks: { shop } })).toThrow(cause)
})
