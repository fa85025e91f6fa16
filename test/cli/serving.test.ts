import { once } from 'node:events'
import { existsSync, readFileSync, renameSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { isAlive } from '../runtime/features/mcp/support.js'
import { startModelServer } from '../support/model-server/index.js'
import { agents, callAgents, launch } from '../support/processes.js'
import { complains, project, urlOf } from './support.js'

const files = {
  'agents.config.ts': `import './src/counter.js'\nexport default { limits: { shutdownMs: 1000 } }`,
  'src/counter.ts': `import { defineEntity } from 'wakelog'
import { step } from './step.js'
import words from './words.json'
import { mark } from './native.mjs'

defineEntity('counter', {
  state: { totals: {} },
  handler(ctx, wake) {
    if (wake.payload.text === 'pid') return process.pid
    if (wake.payload.text === 'hang') for (console.error('Hanging'); ; );
    const value = (ctx.state.totals.get('n')?.value ?? 0) + step
    ctx.state.totals.upsert({ key: 'n', value })
    return [value, words.unit, mark, process.env.SUFFIX].join('')
  },
})`,
  'src/step.ts': 'export const step: number = 1',
  'src/words.json': '{ "unit": "" }',
  'src/native.mjs': 'export { mark } from "./mark.mjs"',
  'src/mark.mjs': 'export const mark = ""',
}

const asking =
  (url) =>
  async (text = 'hi') =>
    (await callAgents(['send', 'counter/a', text, '--spawn', '--wait', '--url', url])).stdout.trim()

function watching(app) {
  const server = app.launch(['start', '--watch', '--port', '0'])
  const started = (times) => server.printed(new RegExp(`(.*listening.*\\n){${times}}`))
  return { ...server, started }
}

test('--watch reloads whatever the config imports, and .env, on one port and with all state', async () => {
  const app = project(files)
  const server = watching(app)
  const ask = asking(await urlOf(server))
  app.save('unrelated.ts', '')
  expect(await ask()).toBe('1')

  // As editors save: a new file that takes the old one's name.
  app.save('src/.step.tmp', 'export const step = 10')
  renameSync(join(app.cwd, 'src/.step.tmp'), join(app.cwd, 'src/step.ts'))
  await server.started(2)
  expect(await ask()).toBe('11')

  const changes = [
    ['src/words.json', '{ "unit": " m" }', '21 m'],
    ['src/mark.mjs', 'export const mark = "!"', '31 m!'],
    ['.env', 'SUFFIX=a', '41 m!a'],
    ['.env', 'SUFFIX=b', '51 m!b'],
  ]
  for (const [index, [name, text, answer]] of changes.entries()) {
    app.save(name, text)
    await server.started(index + 3)
    expect(await ask()).toBe(answer)
  }

  const { code, stderr } = await server.kill('SIGTERM')
  expect([code, stderr.match(/has changed/g).length]).toEqual([0, 5])
  expect(existsSync(join(app.cwd, '.agents/running'))).toBe(false)
})

test('a mistake is shown, the old code serves on, and the mended code takes over', async () => {
  const app = project({ ...files, 'src/step.ts': 'export const step = {{' })
  const server = watching(app)
  await complains(server, /error: .*step\.ts:1.*\nWaiting for a change/)
  app.save('src/step.ts', 'export const step = 1')
  const ask = asking(await urlOf(server))

  app.save('src/step.ts', 'export { step } from "./more/new.js"')
  await complains(server, /Cannot find module.*\nThe code from before is still running/)
  expect(await ask()).toBe('1')
  app.save('src/more/new.ts', 'export const step = 100')
  await server.started(2)
  expect(await ask()).toBe('101')
})

test('the watcher outlives its server, and the server does not outlive the watcher', async () => {
  const app = project(files)
  const server = watching(app)
  const ask = asking(await urlOf(server))
  process.kill(Number(await ask('pid')), 'SIGKILL')
  await complains(server, /ended with SIGKILL\.\nWaiting/)

  app.save('src/step.ts', 'export const step = 2')
  await server.started(2)
  const pid = Number(await ask('pid'))
  await server.kill('SIGKILL')
  await expect.poll(() => isAlive(pid)).toBe(false)
})

async function detached(app, ...flags) {
  onTestFinished(async () => void (await app.run('stop')))
  const { stdout } = await app.run('start', '--detach', '--port', '0', ...flags)
  return /listening on (\S+)\n/.exec(stdout)[1]
}

test('--detach returns once the server listens, and stop once it has ended in good order', async () => {
  const app = project(files)
  const url = await detached(app)
  expect(await asking(url)()).toBe('1')
  expect((await app.run('start', '--detach', '--port', '0')).stderr).toMatch(
    /is running on .*"agents stop"/,
  )

  const pid = Number(await asking(url)('pid'))
  app.save('agents.config.ts', '{{')
  expect(await app.run('stop')).toMatchObject({ code: 0, stdout: `Stopped the server on ${url}\n` })
  expect(isAlive(pid)).toBe(false)
  expect(
    ['running', 'detached.json'].filter((name) => existsSync(join(app.cwd, '.agents', name))),
  ).toEqual([])
  expect(await app.run('stop')).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/^No detached/),
  })

  expect(await app.run('start', '--detach', '--port', '0')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^error: agents.config.ts could not be loaded/),
  })
})

test('a detached server reloads, and is stopped even if a handler never yields', async () => {
  const app = project(files)
  const url = await detached(app, '--watch')
  const log = () => readFileSync(join(app.cwd, '.agents/server.log'), 'utf8')
  app.save('src/step.ts', 'export const step = 5')
  await expect.poll(log).toMatch(/listening[^]*listening/)
  expect(await asking(url)()).toBe('5')

  const pid = Number(await asking(url)('pid'))
  app.launch(['send', 'counter/a', 'hang', '--url', url])
  await expect.poll(log).toContain('Hanging')
  await app.run('stop')
  expect([isAlive(pid), log()]).toEqual([false, expect.stringContaining('did not stop in time')])
})

test('a stale file harms neither the process with its id nor the one with its port', async () => {
  const bystander = launch(process.execPath, ['-e', 'setInterval(() => {}, 1000)'])
  let heard = ''
  const other = createServer((socket) =>
    socket.on('data', (text) => (heard += text)).write('Hello'),
  )
  await once(other.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void other.close())

  const contact = {
    pid: bystander.child.pid,
    port: other.address().port,
    greeting: 'a',
    secret: 'b',
  }
  const app = project({ ...files, '.agents/detached.json': JSON.stringify(contact) })
  expect((await app.run('stop')).stderr).toMatch(/^No detached server/)
  expect(await asking(await detached(app))()).toBe('1')
  expect([isAlive(contact.pid), heard]).toEqual([true, ''])
})

test('what quickstart says to type works with no key, and with one a model answers', async () => {
  const app = project()
  const server = app.launch(['quickstart', '--port', '0'])
  await complains(server, /stand-in[^]*agents init/)
  const sends = server.output.stderr.match(/(?<=agents )send .*/g)
  const answers = []
  for (const line of sends) answers.push((await agents(line.split(' '))).stdout)
  expect(answers).toEqual(['1\n', 'That makes 42.\n'])
  await server.kill('SIGTERM')

  const { env } = await startModelServer(['From the model.'])
  const url = await urlOf(app.launch(['quickstart', '--port', '0'], { env }))
  expect((await agents(['send', 'chat/a', 'Hi', '--wait', '--url', url])).stdout).toBe(
    'From the model.\n',
  )
})

test("start-builtin runs a server's built-in types in its own folder, with its own key", async () => {
  const model = await startModelServer([
    { calls: [{ name: 'read', args: { path: 'note.txt' } }] },
    'Read.',
  ])
  const url = await urlOf(project().launch(['start', '--port', '0', '--token', 'sesame']))
  const desk = project({ 'note.txt': 'On the desk' })
  const refused = await desk.run('start-builtin', '--url', url)
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringMatching(/token/) })

  const env = { ...model.env, AGENTS_URL: url, AGENTS_TOKEN: 'sesame' }
  const worker = desk.launch(['start-builtin'], { env })
  await worker.printed(/^Running horton, worker, .* for http/)
  expect((await agents(['send', 'horton/a', 'Go', '--spawn', '--wait'], { env })).stdout).toBe(
    'Read.\n',
  )
  expect(JSON.stringify(model.requests[1].last)).toContain('On the desk')
  expect((await worker.kill('SIGTERM')).code).toBe(0)
})

test("start-builtin applies the config's middleware, and leaves its types to the server", async () => {
  const app = project({
    'agents.config.ts': `import { createEntityRegistry } from 'wakelog'
const types = createEntityRegistry().define('poll', { handler() {} })
const wake = () => Promise.reject(new Error('Refused in ' + process.env.PLACE))
export default { plugins: [{ name: 'rules', types, around: { wake } }] }`,
  })
  const env = { AGENTS_URL: await urlOf(app.launch(['start', '--port', '0'])), PLACE: 'the worker' }
  await app.launch(['start-builtin'], { env }).printed(/^Running horton/)

  const { stderr } = await agents(['send', 'horton/a', 'Go', '--spawn', '--wait'], { env })
  expect(stderr).toContain('Refused in the worker')
})

test('start-builtin does not say that it runs if it is stopped while its server is away', async () => {
  const server = project().launch(['start', '--port', '0'])
  const url = await urlOf(server)
  await server.kill()
  const worker = project().launch(['start-builtin', '--url', url])
  await complains(worker, /keeps trying/)
  expect(await worker.kill('SIGTERM')).toMatchObject({ code: 0, stdout: '' })
})
