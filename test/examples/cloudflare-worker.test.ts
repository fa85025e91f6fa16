// @module-tag system
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { build } from 'esbuild'
import { Miniflare } from 'miniflare'
import { beforeAll, expect, onTestFinished, test } from 'vitest'
import example from '../../examples/cloudflare-worker/agents.config.js'
import { calling, resultsOf } from '../support/agents.js'
import { root } from '../support/folders.js'
import { startModelServer } from '../support/model-server/index.js'
import { gate, never, range, startServer } from '../support/runtimes.js'

const folder = join(root, 'examples/cloudflare-worker')
const wrangler = JSON.parse(readFileSync(join(folder, 'wrangler.json'), 'utf8'))
let script

// With no Node modules to be had, an import of one fails the build.
beforeAll(async () => {
  const { outputFiles } = await build({
    entryPoints: [join(folder, wrangler.main)],
    bundle: true,
    write: false,
    format: 'esm',
    platform: 'browser',
    conditions: ['workerd', 'worker'],
  })
  script = outputFiles[0].text
})

/** The example in workerd, which listens on loopback and can reach nothing else. */
async function deploy(server, model, token?) {
  const options = {
    modules: [{ type: 'ESModule', path: 'worker.js', contents: script }],
    compatibilityDate: wrangler.compatibility_date,
    compatibilityFlags: wrangler.compatibility_flags,
    host: '127.0.0.1',
    port: 0,
    cf: false,
    telemetry: { enabled: false },
    outboundService: { network: { allow: ['local'] } },
  }
  const workerd = new Miniflare(options)
  onTestFinished(() => workerd.dispose())
  const { href, port } = await workerd.ready
  const bindings = { ...model.env, AGENTS_URL: server.url, WORKER_URL: href }
  const restart = () =>
    workerd.setOptions({
      ...options,
      port: Number(port),
      bindings: token ? { ...bindings, AGENTS_TOKEN: token } : bindings,
    })
  await restart()

  const registered = await fetch(`${href}register`, { method: 'POST' })
  expect(await registered.json()).toEqual({ types: ['edge-agent'] })
  return { restart }
}

test('an agent in workerd streams its answer, and hands its tool to the server', async () => {
  const seen = gate()
  const model = await startModelServer([
    calling('list_files'),
    { text: ['There is ', seen.pass, 'a README.'] },
    'You are welcome.',
  ])
  const server = await startServer({}, { ...example, token: 'a-token' })
  await deploy(server, model, 'a-token')

  const id = await server.post('/edge-agent/a', 'What is there?')
  await expect
    .poll(() => server.rows('/edge-agent/a', 'textDeltas'))
    .toMatchObject([{ delta: 'There is ' }])
  seen.open()
  expect((await server.outcome('/edge-agent/a', id)).result).toEqual({ text: 'There is a README.' })
  expect(JSON.parse(resultsOf(model.requests[1])[0].text)).toContain('README.md')

  expect((await server.call('/edge-agent/a', 'Thanks')).text).toBe('You are welcome.')
  expect([model.requests.length, server.logger.lines]).toEqual([3, []])
})

test('with no runner, each of many agents is told so, and lists the missing tool', async () => {
  const model = await startModelServer(({ last }) =>
    last.role === 'user' ? calling('list_files') : 'I cannot see the files.',
  )
  const server = await startServer({})
  await deploy(server, model)

  const outcomes = await Promise.all(range(8).map((id) => server.call(`/edge-agent/${id}`, 'Hi')))
  const result = { text: 'I cannot see the files.', capabilitiesMissing: ['list_files'] }
  expect(outcomes.map((outcome) => outcome.result)).toEqual(range(8).map(() => result))
  expect(model.requests).toHaveLength(16)
})

test('a run goes on when workerd is replaced in the middle of a model call', async () => {
  const model = await startModelServer([calling('list_files'), { text: ['Th', never] }, 'Done.'])
  const server = await startServer({}, example)
  const worker = await deploy(server, model)

  const id = await server.post('/edge-agent/a', 'What is there?')
  await expect.poll(() => model.requests).toHaveLength(2)
  await worker.restart()

  expect((await server.outcome('/edge-agent/a', id)).text).toBe('Done.')
  expect(await server.rows('/edge-agent/a', 'toolCalls')).toMatchObject([{ status: 'completed' }])
  expect(model.requests).toHaveLength(3)
})
