/** Each part that makes requests, with servers that only the proxy can reach. */
import { once } from 'node:events'
import { connect } from 'node:net'
import { createServer } from 'node:tls'
import { describe, expect, onTestFinished, test } from 'vitest'
import { openRuns } from 'wakelog/server'
import { Bucket } from '../../../runtime/features/files/bucket.js'
import { locate } from '../../../runtime/features/files/location.js'
import { project, urlOf } from '../../cli/support.js'
import { startSite } from '../../entities/support.js'
import { agentType } from '../../support/agents.js'
import { makeAuthority } from '../../support/certificates.js'
import { scratchFolder } from '../../support/folders.js'
import { startHttpProxy, useHttpProxy } from '../../support/http-proxy.js'
import { setVariables } from '../../support/variables.js'
import { formats, KEY, startModelServer } from '../../support/model-server/index.js'
import { launch } from '../../support/processes.js'
import { startRuntime, startServer } from '../../support/runtimes.js'
import { startS3 } from '../../support/s3.js'
import { makeWorker, startEndpoint, startWorker } from '../../support/workers.js'
import { startProtected } from '../features/mcp/oauth-server.js'
import { startRegistry } from '../features/mcp/support.js'

async function modelBehindProxy(format = 'messages') {
  const [proxy, model] = [await useHttpProxy(), await startModelServer(['Hello.'])]
  const config = model.config(format)
  config.baseUrl = proxy.alias(config.baseUrl, 'models.test')
  return { proxy, config, types: { agent: agentType(config) } }
}

const ask = (runtime) => runtime.call('/agent/a', { text: 'Hi' })
const answered = { result: { text: 'Hello.' } }

describe('a model is called through the proxy', () => {
  test.each(formats)('by the test runtime, in the format %s', async (format) => {
    expect(await ask(startRuntime((await modelBehindProxy(format)).types))).toMatchObject(answered)
  })

  test('by a server', async () => {
    expect(await ask(await startServer((await modelBehindProxy()).types))).toMatchObject(answered)
  })

  test('by a worker, whose own connection goes direct', async () => {
    const { proxy, types } = await modelBehindProxy()
    const server = await startServer({})
    await startWorker(server, types)
    expect(await ask(server)).toMatchObject(answered)
    expect(proxy.seen).toHaveLength(1)
  })

  test('by local runs', async () => {
    const { config } = await modelBehindProxy()
    setVariables({ ANTHROPIC_BASE_URL: config.baseUrl, ANTHROPIC_API_KEY: KEY })
    const runs = await openRuns({ workingDirectory: scratchFolder() })
    onTestFinished(() => runs.close())
    const { runId } = await runs.start({ task: 'Greet me.' })
    expect(await runs.waitFor(runId)).toMatchObject({ status: 'done', data: 'Hello.' })
  })
})

test('a model call that the proxy refuses says why', async () => {
  const { proxy, config } = await modelBehindProxy()
  setVariables({ HTTP_PROXY: `socks5://me:hunter2@${proxy.host}` })
  const runtime = startRuntime({ agent: agentType(config) })
  const id = await runtime.post('/agent/a', { text: 'Hi' })
  await runtime.advance('10m')
  const { error } = await runtime.peek('/agent/a', id)
  expect(error.message).toContain('HTTP_PROXY names a SOCKS proxy')
  expect(JSON.stringify(await runtime.log('/agent/a'))).not.toContain('hunter2')
})

test('an MCP server and its token endpoint are reached through the proxy', async () => {
  const [proxy, oauth] = [await useHttpProxy(), await startProtected({ whoami: () => 'you' })]
  const { registry, call } = await startRegistry()
  const tokenUrl = proxy.alias(oauth.tokenUrl, 'auth.test')
  const auth = { mode: 'clientCredentials', clientId: 'machine', clientSecret: 'machine-secret' }
  const url = proxy.alias(oauth.url, 'mcp.test')
  await registry.addServer({ name: 'crm', url, auth: { ...auth, tokenUrl } })
  expect(await call('crm', 'whoami')).toBe('you')
  expect(oauth.grants).toEqual(['client_credentials'])
})

test('S3 is reached through the proxy, with signatures that still hold', async () => {
  const [proxy, { storage }] = [await useHttpProxy({ credentials: 'me:right' }), await startS3()]
  const endpoint = proxy.alias(storage.endpoint, '127.0.0.2')
  const bucket = new Bucket(locate({ ...storage, endpoint }, {}))
  await bucket.put('a b', { body: Buffer.from('Kept') })
  expect(await (await bucket.get('a b')).text()).toBe('Kept')
  expect(proxy.seen).toHaveLength(2)

  setVariables({ HTTP_PROXY: proxy.host })
  await expect(bucket.get('a b')).rejects.toThrow('wants a user and a password')
})

test("a worker's webhook is called through the proxy", async () => {
  const [proxy, server, endpoint] = [
    await useHttpProxy(),
    await startServer({}),
    await startEndpoint(),
  ]
  const serveEndpoint = proxy.alias(endpoint.url, 'app.test')
  const worker = makeWorker(server, { it: () => 'done' }, { serveEndpoint })
  endpoint.serve = worker.onEnter
  await worker.registerTypes()
  expect((await server.call('/it/a')).result).toBe('done')
  expect(proxy.seen).toEqual([`POST ${serveEndpoint}`])
})

// Its certificates need `openssl`.
describe('with HTTPS', { tags: ['system'] }, () => {
  /** A model at https://models.test, with a certificate for `name`, and the command's variables. */
  async function start({ name = 'models.test', isProxySecure = false, target = undefined } = {}) {
    const authority = makeAuthority(scratchFolder())
    const model = await startModelServer(() => 'Hello.')
    const front = createServer(authority.issue(name), (near) => {
      const far = connect(Number(new URL(target ?? model.url).port), '127.0.0.1')
      for (const side of [near, far]) side.on('error', () => {})
      near.pipe(far).pipe(near)
    })
    await once(front.listen(0, '127.0.0.1'), 'listening')
    onTestFinished(() => void front.close())

    const tls = isProxySecure ? authority.issue('proxy', ['IP:127.0.0.1']) : undefined
    const proxy = await startHttpProxy({ credentials: 'me:hunter2', tls })
    const url = proxy.alias(`https://127.0.0.1:${front.address().port}`, 'models.test')
    const app = project({
      '.env': `https_proxy=${proxy.url}\nANTHROPIC_BASE_URL=${url}\nANTHROPIC_API_KEY=${KEY}\n`,
    })
    const env = { NODE_EXTRA_CA_CERTS: authority.file }
    return { proxy, url, env, agents: (...args) => app.launch(args, { env }) }
  }

  test.each([false, true])(
    'agents start tunnels to the model (TLS to the proxy: %s)',
    async (isProxySecure) => {
      const { proxy, url, agents } = await start({ isProxySecure })
      const server = await urlOf(agents('start', '--port', '0'))
      expect((await agents('run', 'Greet me.', '--url', server).ended).stdout).toContain('Hello.')
      expect(new Set(proxy.seen)).toEqual(new Set([`CONNECT ${new URL(url).host}`]))
    },
  )

  test.each([
    ['models.test', 'answered with status 404'],
    ['other.test', "does not match certificate's altnames"],
  ])(
    'a tunnel to an address still checks the name, with a certificate for %s',
    async (name, said) => {
      const { proxy, url, env } = await start({
        name,
        target: (await startSite(() => ({ status: 404 }))).url,
      })
      const { port } = new URL(url)
      proxy.alias(`https://127.0.0.1:${port}`, '127.0.0.2')
      const script = `
      import dns from 'node:dns'
      import { syncBuiltinESMExports } from 'node:module'
      dns.lookup = (_name, _options, done) => done(null, [{ address: '127.0.0.2', family: 4 }])
      syncBuiltinESMExports()
      const { createFetchUrlTool } = await import('wakelog/tools')
      const tool = createFetchUrlTool({ allowPrivate: ['127.0.0.2/32'] })
      console.log(await tool.execute('call', { url: '${url}' }).then(JSON.stringify, String))`
      const options = { env: { ...env, ...proxy.env } }
      const { stdout } = await launch(
        process.execPath,
        ['--input-type=module', '-e', script],
        options,
      ).ended
      expect(stdout).toContain(said)
      expect(proxy.seen).toEqual([`CONNECT 127.0.0.2:${port}`])
    },
  )

  test('agents doctor tries the proxy, and shows no password', async () => {
    const { proxy, agents } = await start()
    const { stdout } = await agents('doctor', '--port', '0').ended
    expect(stdout).toContain(`The proxy ${proxy.host} (https_proxy) takes connections.`)

    const bad = project({ '.env': `HTTP_PROXY=http://me:hunter2@${proxy.host}x` })
    const found = await bad.run('doctor', '--port', '0')
    expect([found.code, found.stdout]).toEqual([
      1,
      expect.stringContaining('HTTP_PROXY is not the URL'),
    ])
    expect(stdout + found.stdout).not.toContain('hunter2')
  })
})
