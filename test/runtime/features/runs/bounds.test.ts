/** What the caller of a run cannot get, whether through /v1/runs or by spawning the type. */
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test, vi } from 'vitest'
import { createAgentsClient } from 'wakelog'
import { startSite } from '../../../entities/support.js'
import { KEY, startModelServer } from '../../../support/model-server/index.js'
import { everything, newSecret, startReceiver, startRuns, weather } from './support.js'

const toolsOf = (request) => request.body.tools?.map(({ name }) => name) ?? []
const callApi = (service) => ({ calls: [{ name: 'api_call', args: { service, path: '/me' } }] })

describe("the server's model key", () => {
  test.each(['anthropic', 'openai', 'openai-compatible', 'openrouter', 'google', undefined])(
    "never goes to the caller's address, for the provider %s",
    async (provider) => {
      const agent = { getApiKey: () => KEY, fallback: 'other' }
      const { runs } = await startRuns([], { agent })
      for (const name of ['OPENAI', 'OPENROUTER', 'GEMINI']) vi.stubEnv(`${name}_API_KEY`, KEY)
      vi.stubEnv('ANTHROPIC_AUTH_TOKEN', KEY)
      const theirs = await startModelServer(() => 'Hello.')
      const baseUrl = (provider ?? 'anthropic') === 'anthropic' ? theirs.url : `${theirs.url}/v1`

      for (const apiKey of [undefined, ' ', 'their-own-key']) {
        const model = { provider, model: 'm', baseUrl, apiKey }
        expect((await runs.run({ task: 'Hi.', model })).data).toBe('Hello.')
      }
      const headers = theirs.requests.map((request) => JSON.stringify(request.headers))
      expect(headers.join()).not.toContain(KEY)
      expect(headers[2]).toContain('their-own-key')
    },
  )

  test('does not go in the headers that an SDK adds', async () => {
    const { runs, model } = await startRuns([])
    vi.stubEnv('ANTHROPIC_CUSTOM_HEADERS', `x-gateway: ${KEY}`)
    const started = runs.start({ task: 'Hi.', model: { baseUrl: model.url } })
    await expect(started).rejects.toThrow('ANTHROPIC_CUSTOM_HEADERS')
  })

  test("cannot be named as the credential of the caller's service", async () => {
    const site = await startSite(() => 'ok')
    const own = { services: [{ name: 'own', baseUrl: site.url }], env: { SHARED: KEY } }
    const script = ({ last }) => (last.role === 'tool' ? last.text : callApi('theirs'))
    const { runs } = await startRuns(script, { api: { ...own, resolveAuth: () => ({ a: KEY }) } })
    const using = (auth) => ({
      task: 'Call.',
      api: { services: [{ name: 'theirs', baseUrl: site.url, auth }] },
    })

    for (const tokenRef of ['ANTHROPIC_API_KEY', 'SHARED'])
      expect((await runs.run(using({ type: 'bearer', tokenRef }))).data).toContain('is not set')
    await expect(runs.run(using({ type: 'custom' }))).rejects.toThrow('custom auth')
    expect(site.requests).toEqual([])
  })
})

test('on a server with a token, an address needs to be among allowedHosts', async () => {
  const theirs = await startModelServer(() => 'Hello.')
  const { runs, server } = await startRuns([], {}, { token: 'sesame' })
  const options = { task: 'Hi.', model: { baseUrl: theirs.url } }
  const api = { services: [{ name: 'a', baseUrl: theirs.url }] }
  await expect(runs.run(options)).rejects.toThrow('allowedHosts')
  await expect(runs.run({ task: 'Hi.', api })).rejects.toThrow('allowedHosts')
  await expect(server.spawn('/run/a', { args: options })).rejects.toThrow('allowedHosts')

  await server.restart({ builtins: { runs: { allowedHosts: [new URL(theirs.url).host] } } })
  expect((await runs.run(options)).data).toBe('Hello.')
})

test("a tenant gets no address, tool or loopback webhook of the server's machine", async () => {
  const { server, model } = await startRuns(() => 'Hello.')
  const receiver = await startReceiver()
  const { runs } = createAgentsClient({ baseUrl: server.url, workspace: 'acme' })
  const errorOf = async (options) => (await runs.run({ task: 'Hi.', ...options })).errors[0].message

  expect(await errorOf({ model: { baseUrl: model.url } })).toContain('allowedHosts')
  expect(await errorOf({ tools: ['bash'] })).toContain('not turned on')
  const { runId } = await runs.run({ task: 'Hi.', webhook: { url: receiver.url } })
  expect(toolsOf(model.requests[0])).not.toContain('read')
  await expect
    .poll(async () => (await runs.getStatus(runId)).meta.webhook.deliveries)
    .toMatchObject([
      { status: 'failed', attempts: [{ error: expect.stringContaining('private') }] },
    ])
  expect(receiver.requests).toEqual([])
})

test('a tool that is switched off cannot be switched on', async () => {
  const tools = { bash: false, api_call: false }
  const { runs, server, model } = await startRuns(() => 'Hello.', { tools })
  const api = { services: [{ name: 'a', baseUrl: model.url }] }
  for (const asked of [{ tools: ['bash'] }, { api }]) {
    const args = { task: 'Hi.', ...asked }
    await expect(runs.start(args)).rejects.toThrow('not turned on')
    await expect(server.spawn('/run/a', { args })).rejects.toThrow('not turned on')
  }
  await runs.run({ task: 'Hi.' })
  expect(toolsOf(model.requests[0])).toContain('read')
  expect(toolsOf(model.requests[0])).not.toContain('bash')
})

test("a run's gates and limits add to the server's, and remove none", async () => {
  const write = (path) => ({ calls: [{ name: 'write', args: { path, content: 'x' } }] })
  const { runs, workingDirectory } = await startRuns(({ turns }) => write(turns[0].text), {
    permissions: { rules: [{ tool: 'write', args: { path: 'locked' }, action: 'deny' }] },
    agent: { maxTurns: 2, approval: ({ args }) => args.path === 'asked' },
  })
  const run = (task, options) => runs.run({ task, maxTurns: 50, approval: ['bash'], ...options })
  const limited = (turns) => ({ meta: { turns }, errors: [{ code: 'ERR_MAX_TURNS' }] })

  expect(await run('locked', { approval: ['write'] })).toMatchObject(limited(2))
  const deny = [{ tool: 'write', args: { path: 'den*' } }]
  expect(await run('denied', { deny, maxTurns: 1 })).toMatchObject(limited(1))
  expect((await run('asked')).status).toBe('paused')
  expect((await run('free', { approval: ['write'] })).status).toBe('paused')
  expect((await run('spent', { budget: 1 })).errors).toMatchObject([{ code: 'ERR_BUDGET' }])
  const written = ['locked', 'denied', 'asked', 'free', 'spent'].filter((name) =>
    existsSync(join(workingDirectory, name)),
  )
  expect(written).toEqual(['spent'])
})

test('secrets survive a restart, and are in no stream or response', async () => {
  const site = await startSite(({ headers }) => JSON.stringify(headers))
  const receiver = await startReceiver()
  const { runs, server, model } = await startRuns([
    { calls: [{ name: 'weather', args: { city: 'Oslo' } }] },
    callApi('crm'),
    callApi('shop'),
    'Done.',
  ])
  const secret = newSecret()
  const [apiKey, token, named, header, hook] = [1, 2, 3, 4, 5].map((n) => `s3cr3t-number-${n}`)
  const services = [
    {
      name: 'crm',
      baseUrl: site.url,
      auth: { type: 'bearer', token },
      headers: { 'x-key': header },
    },
    { name: 'shop', baseUrl: site.url, auth: { type: 'bearer', tokenRef: 'SHOP' } },
  ]
  const paused = await runs.run({
    task: 'Go.',
    model: { apiKey },
    tools: [weather],
    api: { services },
    secrets: { SHOP: named },
    webhook: { url: receiver.url, secret, headers: { authorization: hook }, events: ['done'] },
  })
  await server.restart()
  const done = await runs.resume(paused.runId, { result: 'Snow.' })
  await receiver.received(1)

  expect(JSON.stringify(model.requests.at(-1).headers)).toContain(apiKey)
  expect(site.requests.map(({ headers }) => headers)).toMatchObject([
    { authorization: `Bearer ${token}`, 'x-key': header },
    { authorization: `Bearer ${named}` },
  ])
  expect(receiver.requests[0].headers.authorization).toBe(hook)
  const shown = [paused, done, receiver.bodies(), server.logger.lines, model.requests.at(-1).body]
  const seen = JSON.stringify(shown) + (await everything(server))
  expect(seen).toContain('api_call')
  expect(seen).not.toContain('s3cr3t')
  expect(seen).not.toContain(secret.slice(6))

  const args = { task: 'Go.', model: { apiKey } }
  await expect(server.spawn('/run/a', { args })).rejects.toThrow('Arguments are not secret')
})

test('send starts a run, approve resumes it, and a prefix keeps a token to its own', async () => {
  const { server } = await startRuns(
    ({ last }) => (last.role === 'tool' ? 'Done.' : { calls: [{ name: 'ping' }] }),
    {},
    { token: 'sesame' },
  )
  const holding = async (scopes, prefix) => {
    const { token } = await server.createToken({ scopes, prefix })
    return { token, ...createAgentsClient({ baseUrl: server.url, token }).runs }
  }
  const [sender, approver, reader, other] = await Promise.all([
    holding(['send'], '/run/ann-'),
    holding(['approve']),
    holding(['read']),
    holding(['admin'], '/run/bob-'),
  ])
  const options = { task: 'Go.', tools: [{ name: 'ping' }] }
  const headers = { authorization: `Bearer ${sender.token}` }
  const { runId } = (await server.http('POST', '/v1/runs?wait=60000', options, headers)).body
  expect(runId).toMatch(/^ann-run_/)

  for (const refused of [
    () => reader.start(options),
    () => sender.start({ ...options, runId: 'bob-1' }),
    () => sender.resume(runId, { result: 1 }),
    () => other.getStatus(runId),
    () => other.cancel(runId),
  ])
    await expect(refused()).rejects.toMatchObject({ code: 'FORBIDDEN' })
  expect((await approver.resume(runId, { result: 1 })).data).toBe('Done.')
})

test("a run's worker gets the server's model, and none of the headers of its skills", async () => {
  const site = await startSite(() => 'Five, seven, five.')
  const builtins = { skills: { allowedHosts: [new URL(site.url).host] }, configure: () => ({}) }
  const { runs, server, model } = await startRuns(
    [
      { calls: [{ name: 'skill_page', args: { skill: 'haiku' } }] },
      { calls: [{ name: 'spawn_worker', args: { initialMessage: 'Write.' } }] },
      'A poem.',
      'Done.',
    ],
    builtins,
  )
  const headers = { 'x-own': 's3cr3t' }
  const skills = [{ name: 'haiku', description: 'For poems.', url: site.url, headers }]
  const { data } = await runs.run({ task: 'Delegate.', model: { model: 'own' }, skills })

  expect(model.requests[2].last.text).toBe('Write.')
  expect(data).toBe('Done.')
  expect(model.requests.map(({ body }) => body.model === 'own')).toEqual([true, true, false, true])
  expect(site.requests).toMatchObject([{ headers }])
  expect(await everything(server)).not.toContain('s3cr3t')
})
