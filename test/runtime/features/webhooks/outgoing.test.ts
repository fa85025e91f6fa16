import { Webhook } from 'standardwebhooks'
import { describe, expect, test } from 'vitest'
import { createAgentsClient } from 'wakelog'
import { sendWebhook } from 'wakelog/entities'
import { mayConnect } from 'wakelog/tools'
import { allowedAddresses } from '../../../../runtime/features/webhooks/types/attempt.js'
import { project, redirect, startSite } from '../../../entities/support.js'
import { startModelServer } from '../../../support/model-server/index.js'
import { startProcess } from '../../../support/processes.js'
import { everything, forecaster, newSecret, startClocked, startReceiver } from '../runs/support.js'
import { startRuns, useModel, weather } from '../runs/support.js'

const verified = (secret, { body, headers }) => new Webhook(secret).verify(body, headers)

/** Has an entity of the test's own send one webhook. */
async function send(target, builtins?, host?) {
  const shop = async (ctx) =>
    (await sendWebhook(ctx, { event: 'order.paid', body: { total: '9 €' }, ...target })).entityUrl
  const runtime = startClocked({ shop }, builtins, host)
  const { result: url, error } = await runtime.ask('/shop/a', null, { spawn: true })
  await runtime.settle()
  const attempts = async () => (await runtime.state(url)).attempts
  return { runtime, url, error, attempts, status: async () => (await runtime.get(url)).tags.status }
}

describe('a delivery', () => {
  test('is signed, from any entity, whose stream does not have the secret', async () => {
    const [receiver, secret] = [await startReceiver(), newSecret()]
    const { status, runtime } = await send({
      url: receiver.url,
      secret,
      headers: { 'X-Team': 'a' },
    })
    expect(verified(secret, receiver.requests[0])).toEqual({ total: '9 €' })
    expect(receiver.requests).toMatchObject([
      { method: 'POST', headers: { 'x-team': 'a', 'webhook-event': 'order.paid' } },
    ])
    expect(await status()).toBe('delivered')
    expect(await everything(runtime)).not.toContain(secret.slice(6))
  })

  test('is tried at once and after 10 s, 60 s, 5 min and 30 min, with one id', async () => {
    const receiver = await startReceiver(500, 408, 429, 503, 502)
    const { runtime, attempts, status } = await send({ url: receiver.url })
    for (const [index, seconds] of [10, 60, 300, 1800].entries()) {
      await runtime.restart()
      await runtime.advance(seconds * 1000 - 1)
      expect([receiver.requests.length, await status()]).toEqual([index + 1, 'pending'])
      await runtime.advance(1)
      expect(receiver.requests).toHaveLength(index + 2)
    }
    await runtime.advance('1d')
    expect((await attempts()).map((each) => each.status)).toEqual([500, 408, 429, 503, 502])
    expect(await status()).toBe('failed')
    expect(new Set(receiver.requests.map(({ headers }) => headers['webhook-id'])).size).toBe(1)
  })

  test.each([400, 401, 404, 410, 301, 307])('is given up at %i', async (code) => {
    const elsewhere = await startReceiver()
    const site = await startSite(() => redirect(elsewhere.url, code))
    const { runtime, status } = await send({ url: site.url })
    await runtime.advance('1h')
    expect([site.requests.length, elsewhere.requests.length, await status()]).toEqual([
      1,
      0,
      'failed',
    ])
  })

  test('is tried again after a broken connection, and after silence', async () => {
    const broken = await startSite((_, response) => void response.destroy())
    const silent = await startSite(() => undefined)
    for (const [site, timeout, error] of [
      [broken, '30s', 'failed'],
      [silent, 50, 'No answer came within 50 ms'],
    ]) {
      const { runtime, attempts } = await send({ url: site.url }, { webhooks: { timeout } })
      await runtime.advance('10s')
      expect(await attempts()).toMatchObject(
        Array(2).fill({ error: expect.stringContaining(error) }),
      )
    }
  })

  test('can be replayed while it waits, which starts its schedule anew', async () => {
    const receiver = await startReceiver(500, 500, 500)
    const { runtime, url, status } = await send({ url: receiver.url })
    await runtime.advance('15s')
    expect((await runtime.ask(url, null, { type: 'replay' })).result).toBe('pending')
    await runtime.advance('10s')
    expect(await status()).toBe('delivered')
    await runtime.advance('1d')
    expect(receiver.requests).toHaveLength(4)
  })
})

describe('the address rule', () => {
  test.each([
    ['93.184.216.34', false, false, true],
    ['127.0.0.1', false, false, false],
    ['127.0.0.1', false, true, true],
    ['::1', false, true, true],
    ['::ffff:127.0.0.1', false, false, false],
    ['10.0.0.1', false, true, false],
    ['169.254.169.254', false, true, false],
    ['0.0.0.0', false, true, false],
    ['fd00::1', false, true, false],
    ['10.0.0.1', ['10.0.0.0/8'], false, true],
    ['192.168.0.1', true, false, true],
  ])(
    'judges %s, with allowPrivate %j and on loopback %s',
    (address, ofFetch, isOnLoopback, may) => {
      const url = new URL('http://hooks.test')
      expect(mayConnect(url, address, allowedAddresses(ofFetch, isOnLoopback))).toBe(may)
    },
  )

  test('keeps a server that is not on loopback from delivering there', async () => {
    const receiver = await startReceiver()
    const byAddress = await send({ url: receiver.url }, {}, '0.0.0.0')
    expect(byAddress.error.message).toContain('private address')

    const byName = await send({ url: `http://localhost:${receiver.port}` }, {}, '0.0.0.0')
    await byName.runtime.advance('1h')
    expect(await byName.attempts()).toMatchObject([{ error: expect.stringContaining('private') }])
    expect(receiver.requests).toEqual([])

    await send({ url: receiver.url }, { fetch: { allowPrivate: [receiver.host] } }, '0.0.0.0')
    expect(receiver.requests).toHaveLength(1)
  })
})

describe("a run's webhook", () => {
  test('comes once for each pause and for the end, with the response as its body', async () => {
    await useModel(forecaster)
    const [receiver, runtime] = [await startReceiver(), startClocked()]
    const { runs } = runtime
    const webhook = { url: receiver.url }
    const options = { runId: 'a', task: 'Go.', tools: [weather], approval: ['weather'], webhook }
    const responses = [(await Promise.all([runs.run(options), runs.run(options)]))[0]]
    for (const answer of [{ approved: true }, { result: 'wet' }]) {
      await runtime.settle()
      responses.push(await runs.resume('a', answer))
    }
    await runtime.settle()
    await runtime.restart()
    await runs.start(options)
    await runtime.advance('1h')

    const timeless = ({ timestamp, meta: { durationMs, webhook, ...meta }, ...rest }) => ({
      ...rest,
      meta,
    })
    expect(receiver.bodies().map(timeless)).toEqual(responses.map(timeless))
    expect(receiver.requests.map(({ headers }) => headers['webhook-event'])).toEqual([
      'paused',
      'paused',
      'done',
    ])
    expect((await runtime.list({ type: 'run-notifier' })).entities).toHaveLength(1)
  })

  test('comes for a cancel or a kill, however early', async () => {
    const { runs, server } = await startRuns(forecaster)
    const receiver = await startReceiver()
    const webhook = { url: receiver.url, events: ['failed'] }
    const options = { task: 'Go.', tools: [weather], webhook }
    // A run can end between its notifier's first look at it and the commit of the subscription.
    for (let made = 0; made < 30; made++) await runs.cancel((await runs.start(options)).runId)
    await server.cancel(`/run/${(await runs.run(options)).runId}`)
    await server.kill(`/run/${(await runs.run(options)).runId}`)
    expect(await receiver.received(32)).toMatchObject(
      Array(32).fill({ status: 'failed', errors: [{ code: 'CANCELLED' }] }),
    )
  })

  test('comes when a worker under the run asks', async () => {
    const { runs } = await startRuns([
      { calls: [{ name: 'spawn_worker', args: { initialMessage: 'Look.' } }] },
      { calls: [{ name: 'glob', args: { pattern: '*' } }] },
    ])
    const receiver = await startReceiver()
    await runs.start({ task: 'Go.', approval: ['glob'], webhook: { url: receiver.url } })
    expect(await receiver.received(1)).toMatchObject([
      { status: 'paused', meta: { pendingToolCall: { toolName: 'glob' } } },
    ])
  })

  test('has its attempts in the status, and can be sent again', async () => {
    const { runs } = await startRuns(['Done.'])
    const receiver = await startReceiver(410)
    const { runId } = await runs.run({ task: 'Go.', webhook: { url: receiver.url } })
    await expect
      .poll(async () => (await runs.getStatus(runId)).meta.webhook.deliveries)
      .toMatchObject([{ event: 'done', status: 'failed', attempts: [{ status: 410 }] }])

    expect((await runs.retryWebhook(runId)).meta.webhook.deliveries).toMatchObject([
      {
        id: receiver.requests[0].headers['webhook-id'],
        status: 'delivered',
        attempts: [{ status: 410 }, { status: 200 }],
      },
    ])
    await expect(runs.retryWebhook(runId, 'msg_other')).rejects.toThrow('no delivery')
  })

  test('of a purged run hears nothing of the next run with its id', async () => {
    await useModel(() => 'Done.')
    const [old, fresh, runtime] = [await startReceiver(), await startReceiver(), startClocked()]
    for (const { url } of [old, fresh]) {
      await runtime.runs.run({ runId: 'a', task: 'Go.', webhook: { url } })
      await runtime.settle()
      await runtime.kill('/run/a', { purge: true })
    }
    expect([old.requests.length, fresh.requests.length]).toEqual([1, 1])
  })

  test('arrives signed after two failures and a SIGKILL, and resume finishes the run', async () => {
    const model = await startModelServer([
      { calls: [{ name: 'write', args: { path: 'report.md', content: 'Sales rose.' } }] },
      '{"published": true}',
    ])
    // The server's clock is ahead by what a file says, so that nobody waits for the timers.
    const files = project({ ahead: '0' })
    files.put(
      'agents.config.mjs',
      `import { readFileSync } from 'node:fs'
       const ahead = Number(readFileSync(${JSON.stringify(files.path('ahead'))}, 'utf8'))
       const now = Date.now
       Date.now = () => now() + ahead
       export default { workingDirectory: ${JSON.stringify(files.root)} }`,
    )
    const server = await startProcess(files.path('agents.config.mjs'), { env: model.env })
    const [receiver, secret] = [await startReceiver(500, 503), newSecret()]
    const { runs } = createAgentsClient({ baseUrl: server.url })
    const { runId } = await runs.start({
      task: 'Publish the report.',
      approval: ['write'],
      outputSchema: { type: 'object', properties: { published: { const: true } } },
      webhook: { url: receiver.url, secret },
    })

    const attempts = async () => (await runs.getStatus(runId)).meta.webhook.deliveries[0]?.attempts
    for (const [made, ahead] of [
      [1, 10_000],
      [2, 70_000],
    ]) {
      await expect.poll(async () => (await attempts())?.length ?? 0).toBeGreaterThanOrEqual(made)
      files.put('ahead', String(ahead))
      await server.crash()
    }
    await expect.poll(attempts).toMatchObject([{ status: 500 }, { status: 503 }, { status: 200 }])
    const paused = verified(secret, receiver.requests[2])
    expect(paused).toMatchObject({
      status: 'paused',
      meta: { pendingToolCall: { toolName: 'write' } },
    })
    expect(new Set(receiver.requests.map(({ headers }) => headers['webhook-id'])).size).toBe(1)

    expect((await runs.resume(paused.runId, { approved: true })).data).toEqual({ published: true })
    await receiver.received(4)
    expect(verified(secret, receiver.requests[3]).data).toEqual({ published: true })
    expect([files.text('report.md'), model.requests.length]).toEqual(['Sales rose.', 2])
  })
})
