import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { createAgentsClient, createEntityRegistry } from 'wakelog'
import { createAgentsServer } from 'wakelog/server'
import { complains, project, urlOf } from '../../../cli/support.js'
import config from '../../../fixtures/threads.config.js'
import { calling, resultsOf } from '../../../support/agents.js'
import { startModelServer } from '../../../support/model-server/index.js'
import { never, range } from '../../../support/runtimes.js'
import { startMock } from '../../features/mcp/support.js'
import { startThreads } from './support.js'

test("a plugin's types and middleware run in a thread, for every workspace", async () => {
  const server = await startThreads()
  await server.call('/bad/a', { fault: 'throw' })
  const { result } = await server.other.ask('/audited/a', {}, { spawn: true })
  expect(result.threadId).toBeGreaterThan(0)
  expect(result.steps).toEqual(['fault'])
})

test('a suspended handler whose timer fires takes its wake up again', async () => {
  const { other } = await startThreads({ limits: { lingerMs: 0 } })
  const { result } = await other.ask('/asker/a', { plainMs: 150 }, { spawn: true })
  expect(result.answer).toBe('timed out')
})

test.each([
  [{ limits: { threadBytes: 256 } }, /threadBytes is 256, in which no thread could start/],
  [{ configFile: undefined }, /import the plugin "audit".*"configFile: import.meta.url"/],
  [
    { registry: createEntityRegistry().define('extra', { handler() {} }) },
    /server has the type "extra", and .*threads.config.ts does not/,
  ],
])('a config that no thread can run stops the start: %#', async (changes, message) => {
  await expect(startThreads(changes)).rejects.toThrow(message)
})

test('a configFile that starts the server itself is refused', async () => {
  const app = project({
    'main.ts': `import { createAgentsServer } from 'wakelog/server'
      await createAgentsServer({ threads: 1, port: 0 }).start()`,
  })
  await expect(startThreads({ configFile: join(app.cwd, 'main.ts') })).rejects.toThrow(
    /starts a server when it is imported/,
  )
})

test.each([-1, 1.5, '2'])('threads: %j is refused', (threads) => {
  expect(() => createAgentsServer({ ...config, threads })).toThrow(/"threads" is .*whole number/)
})

/** The built-in types alone, which need no `configFile`. */
async function startHorton(script, changes = {}) {
  const model = await startModelServer(script)
  const { provider, baseUrl } = model.config('chat')
  const app = project({ 'notes.txt': 'draft' })
  const server = await startThreads({
    configFile: undefined,
    registry: createEntityRegistry(),
    plugins: [],
    builtins: true,
    limits: {},
    workingDirectory: app.cwd,
    model: { provider, baseUrl, model: 'local' },
    ...changes,
  })
  return { server, model, app }
}

test("a built-in agent uses the server's MCP connection: to sample, to ask and to cancel", async () => {
  let signal
  const mock = await startMock({
    async book(_, { sample, elicit }) {
      const { content } = await sample('Sampled')
      const requestedSchema = { type: 'object', properties: { row: { type: 'integer' } } }
      const reply = await elicit({ mode: 'form', message: content.text, requestedSchema })
      return `Row ${reply.content.row}`
    },
    hang: (_, extra) => ((signal = extra.signal), never()),
  })
  const script = ({ last }) => {
    if (last.role === 'tool') return last.text
    return /^(book|hang)$/.test(last.text) ? calling(`mcp__s__${last.text}`) : 'Which seat?'
  }
  const mcp = { servers: { s: { url: mock.url, allowSampling: true } } }
  const { server } = await startHorton(script, { mcp })

  const id = await server.post('/horton/a', { text: 'book' })
  await expect
    .poll(() => server.requests())
    .toMatchObject([{ payload: { message: 'Which seat?' } }])
  await server.answer((await server.requests())[0].id, { approved: true, args: { row: 7 } })
  expect(await server.outcome('/horton/a', id)).toMatchObject({ text: 'Row 7' })

  await server.post('/horton/a', { text: 'hang' })
  await expect.poll(() => signal).toBeDefined()
  await server.cancel('/horton/a')
  await expect.poll(() => signal.aborted).toBe(true)
  expect(mock.opened).toBe(1)
})

test("agents in different threads lose none of each other's edits of one file", async () => {
  const path = 'notes.txt'
  const waiting = []
  async function script(request) {
    const done = resultsOf(request).length
    if (!request.body.tools || done === 2) return 'Done.'
    if (done === 0) return { calls: [{ name: 'read', args: { path } }] }
    // All have read the file, and edit it at the same moment.
    await new Promise((go) => waiting.push(go) === 8 && waiting.forEach((each) => each()))
    return {
      calls: [{ name: 'edit', args: { path, old_string: 'draft', new_string: 'edited' } }],
    }
  }
  const { server, app } = await startHorton(script, { threads: 2 })
  const urls = range(8).map((index) => `/horton/${index}`)
  await Promise.all(urls.map((url) => server.call(url, { text: 'Edit' })))

  const calls = (await Promise.all(urls.map((url) => server.rows(url, 'toolCalls')))).flat()
  const accepted = calls.filter(
    ({ tool_name, status }) => tool_name === 'edit' && status === 'completed',
  )
  expect(accepted).toHaveLength(1)
  expect(readFileSync(join(app.cwd, path), 'utf8')).toBe('edited')
})

const appWith = (word) => `
  import { threadId } from 'node:worker_threads'
  import { defineEntity } from 'wakelog'
  defineEntity('say', {
    handler: (ctx, { payload }) => (payload?.exits ? process.exit() : ['${word}', threadId > 0]),
  })`

async function saying(server) {
  const client = createAgentsClient({ baseUrl: await urlOf(server) })
  return { client, say: async () => (await client.ask('/say/a', {}, { spawn: true })).result }
}

test('--watch starts threads with the new code', { tags: ['system'] }, async () => {
  const app = project({ 'agents.config.ts': appWith('old') })
  const server = app.launch(['start', '--watch', '--port', '0', '--threads', '1'])
  const { say } = await saying(server)
  expect(await say()).toEqual(['old', true])

  app.save('agents.config.ts', appWith('new'))
  await server.printed(/(.*listening.*\n){2}/)
  expect(await say()).toEqual(['new', true])
})

test(
  'a new thread says if the code has changed, and waits for code that loads',
  { tags: ['system'] },
  async () => {
    const app = project({ 'agents.config.ts': appWith('old') })
    const server = app.launch(['start', '--port', '0', '--threads', '1'])
    const { client, say } = await saying(server)

    app.save('agents.config.ts', 'throw new Error("Half deployed")')
    await client.send('/say/b', { exits: true }, { spawn: true })
    await complains(server, /A thread could not start: .*Half deployed/)
    await client.kill('/say/b')
    const said = say()

    app.save('agents.config.ts', appWith('new'))
    expect(await said).toEqual(['new', true])
    await complains(server, /code has changed since the server started/)
  },
)
