/** Entities in the manner of Electric Agents 0.3, and the differences in docs/electric-agents.md. */
import { once } from 'node:events'
import { createServer } from 'node:http'
import { Type } from '@sinclair/typebox'
import { describe, expect, onTestFinished, test } from 'vitest'
import {
  createAgentsClient,
  createRuntimeHandler,
  createRuntimeServerClient,
  cron,
  db,
  entities,
  entity,
  mcp,
} from 'wakelog'
import { withBuiltins } from 'wakelog/entities'
import { createTestRuntime } from 'wakelog/testing'
import { z } from 'zod'
import { scratchFolder } from './support/folders.js'
import { startModelServer } from './support/model-server/index.js'
import { registryOf, startRuntime, startServer } from './support/runtimes.js'

const MODEL = 'claude-sonnet-4-5'

const tool = (name, fields, run) => ({
  name,
  label: name,
  description: name,
  parameters: Type.Object(fields),
  execute: async (_id, params) => ({
    content: [{ type: 'text', text: await run(params) }],
    details: {},
  }),
})

const answering = (testResponses) => ({
  async handler(ctx) {
    ctx.useAgent({ systemPrompt: 'Help.', model: MODEL, tools: [], testResponses })
    await ctx.agent.run()
  },
})

/** With the built-in `worker`, and every model call going to the script. */
async function startWithWorkers(types, script) {
  const model = await startModelServer(script)
  const { systemPrompt: _prompt, ...agent } = model.config()
  const registry = withBuiltins(registryOf(types(agent)), {
    builtins: { agent },
    workingDirectory: scratchFolder(),
  })
  const runtime = createTestRuntime(registry)
  onTestFinished(() => runtime.stop())
  return { runtime, model }
}

describe('what runs unchanged', () => {
  test('an assistant whose tools keep state and hand a task to a worker', async () => {
    const types = (agent) => ({
      secretary: {
        state: { notes: { primaryKey: 'key' } },
        async handler(ctx) {
          const jot = tool('jot', { text: Type.String() }, ({ text }) => {
            ctx.db.actions.notes_insert({ row: { key: 'todo', text } })
            return 'Noted.'
          })
          const delegate = tool('delegate', {}, async () => {
            const clerk = await ctx.spawn(
              'worker',
              `clerk-${Math.random()}`,
              { systemPrompt: 'Look it up.', tools: ['read', 'brave_search'] },
              { initialMessage: ctx.db.collections.notes?.get('todo').text, wake: 'runFinished' },
            )
            await clerk.run
            return (await clerk.text()).join('\n')
          })
          ctx.useAgent({
            ...agent,
            systemPrompt: 'Help.',
            tools: [...ctx.electricTools, ...mcp.tools(), jot, delegate],
          })
          await ctx.agent.run()
          await ctx.setTag('title', 'Trains')
        },
      },
    })
    const { runtime, model } = await startWithWorkers(types, [
      { calls: [{ name: 'jot', args: { text: 'The last train?' } }, { name: 'delegate' }] },
      'At 23:40.',
      'It leaves at 23:40.',
    ])

    await runtime.spawn('/secretary/a')
    const { text } = await runtime.ask('/secretary/a', { text: 'When must I go?' })
    await runtime.settle()

    expect(text).toBe('It leaves at 23:40.')
    expect(model.requests.map(({ last }) => last.text).slice(1)).toEqual([
      'The last train?',
      'At 23:40.',
    ])
    expect((await runtime.get('/secretary/a')).tags).toEqual({ title: 'Trains' })
  })

  test('a blackboard that is made on the first wake, and that a worker writes on', async () => {
    const board = {
      ideas: {
        schema: z.object({ key: z.string(), text: z.string() }),
        type: 'shared:idea',
        primaryKey: 'key',
      },
    }
    const chair = {
      state: { seen: { primaryKey: 'key' } },
      async handler(ctx, wake) {
        const id = `board-${ctx.entityUrl}`
        if (ctx.firstWake) {
          ctx.mkdb(id, board)
          const args = { systemPrompt: 'Think.', sharedDb: { id, schema: board } }
          await ctx.spawn('worker', 'thinker', args, { initialMessage: 'Go.' })
        }
        const wakeOn = { on: 'change', collections: ['ideas'] }
        const shared = await ctx.observe(db(id, board), { wake: wakeOn })
        if (wake.type !== 'wake') return ctx.sleep()
        for (const { key } of wake.payload.changes) ctx.state.seen.insert(shared.ideas.get(key))
      },
    }
    const idea = { key: 'a', text: 'Walk.' }
    const { runtime } = await startWithWorkers(
      () => ({ chair }),
      [{ calls: [{ name: 'write_ideas', args: { data: idea } }] }, 'Written.'],
    )

    await runtime.spawn('/chair/a')
    await runtime.settle()
    expect((await runtime.state('/chair/a')).seen).toEqual([idea])
  })

  test('a manager that spawns once, observes on each wake and hears of recorded runs', async () => {
    const runtime = startRuntime({
      job: {
        async handler(ctx, wake) {
          const run = ctx.recordRun()
          run.attachResponse(`Did ${wake.payload}`)
          run.end({ status: 'completed' })
        },
      },
      manager: {
        state: { reports: {} },
        actions: ({ reports }) => ({ file: (key) => reports.insert({ key }) }),
        async handler(ctx, wake) {
          if (ctx.firstWake) {
            const wakeOn = { on: 'runFinished', includeResponse: true }
            await ctx.spawn('job', 'only', {}, { initialMessage: 'one', wake: wakeOn })
          }
          const job = await ctx.observe(entity('/job/only'))
          if (wake.type === 'message_received') job.send(wake.payload)
          if (wake.payload?.finished_child) ctx.actions.file(wake.payload.finished_child.response)
        },
      },
    })

    await runtime.call('/manager/a', 'two')
    await runtime.settle()
    expect(await runtime.rows('/manager/a', 'reports')).toEqual([
      { key: 'Did one' },
      { key: 'Did two' },
    ])
  })

  test('an observer of an entity, of a tag and of the clock', async () => {
    const runtime = startRuntime(
      {
        talker: answering(['Hello.']),
        monitor: {
          state: { rows: {} },
          async handler(ctx, wake) {
            if (!ctx.firstWake) return ctx.state.rows.upsert({ key: wake.source })
            const onRuns = { on: 'change', collections: ['runs'], debounceMs: 250 }
            await ctx.observe(entity('/talker/a'), { wake: onRuns })
            await ctx.observe(entities({ tags: { team: 'red' } }), { wake: { on: 'change' } })
            await ctx.observe(cron('0 9 * * *'), { wake: { on: 'change' } })
          },
        },
      },
      { now: '2030-01-01T08:00:00Z' },
    )

    await runtime.spawn('/monitor/a')
    await runtime.settle()
    await runtime.spawn('/talker/a', { tags: { team: 'red' }, initialMessage: 'Hi' })
    await runtime.advance('2h')
    expect((await runtime.rows('/monitor/a')).map(({ key }) => key).sort()).toEqual([
      '/talker/a',
      'cron:0 9 * * *',
      'entities:[["team","red"]]',
    ])
  })

  test('an agent with context sources and entries', async () => {
    const model = await startModelServer(['Yes.', 'Still yes.'])
    const runtime = startRuntime({
      guide: {
        async handler(ctx) {
          const taste = { name: 'Guest taste', content: 'Likes tea.', attrs: { sure: true } }
          ctx.insertContext('taste', taste)
          ctx.useContext({
            sourceBudget: 3000,
            sources: {
              menu: { content: async () => 'We serve tea.', max: 1000, cache: 'stable' },
              talk: { content: () => ctx.timelineMessages(), max: 2000, cache: 'volatile' },
            },
          })
          ctx.useAgent({ ...model.config(), tools: [] })
          await ctx.agent.run()
        },
      },
    })

    await runtime.call('/guide/a', 'Open?')
    await runtime.call('/guide/a', 'Now?')
    expect(JSON.stringify(model.requests[1].body)).toMatch(
      /We serve tea.*Likes tea.*Open\?.*Yes\..*Now\?/,
    )
  })

  test('an app that serves its types by webhook, driven by both clients', async () => {
    const { url: baseUrl } = await startServer({})
    const app = createServer((request, response) => runtime.onEnter(request, response))
    await once(app.listen(0, '127.0.0.1'), 'listening')
    const serveEndpoint = `http://127.0.0.1:${app.address().port}/webhook`
    const registry = registryOf({ talker: answering(async (message) => `You said ${message}`) })
    const runtime = createRuntimeHandler({ baseUrl, serveEndpoint, registry })
    onTestFinished(() => runtime.stop().then(() => app.close().closeAllConnections()))
    await runtime.registerTypes()

    const client = createRuntimeServerClient({ baseUrl })
    const { entityUrl } = await client.spawnEntity({ type: 'talker', id: 'a' })
    await client.sendEntityMessage({ targetUrl: entityUrl, payload: { text: 'hi' }, from: 'me' })
    const view = await createAgentsClient({ baseUrl }).observe(entity(entityUrl))
    onTestFinished(() => view.close())

    await expect.poll(() => view.collections.texts.toArray[0]?.text).toBe('You said hi')
  })
})

describe('what differs', () => {
  const agent = { systemPrompt: 'Help.', testResponses: ['Hello.'] }

  test.each([
    ['a model as an object', { model: { id: MODEL, provider: 'anthropic' } }, 'useAgent.model'],
    ['another provider', { provider: 'groq', testResponses: undefined }, 'No provider "groq"'],
  ])('%s is refused by name', async (_what, config, message) => {
    const runtime = startRuntime({ talker: (ctx) => ctx.useAgent({ ...agent, ...config }).run() })
    expect((await runtime.call('/talker/a', 'Hi')).error).toMatchObject({
      code: 'ERR_CONFIG',
      message: expect.stringContaining(message),
    })
  })

  test.each(['outcomes', 'requests', 'modelMessages', 'compactions'])(
    'no state can be called %s',
    (name) => {
      const define = () => registryOf({ type: { state: { [name]: {} }, handler() {} } })
      expect(define).toThrow('is a built-in collection')
    },
  )

  test.each(['webhookPath', 'handlerUrl', 'idleTimeout', 'heartbeatInterval', 'onWakeError'])(
    'createRuntimeHandler refuses %s',
    (key) => expect(() => createRuntimeHandler({ [key]: 1 })).toThrow(key),
  )

  test("a handle's status is a word, and a context entry has a timestamp", async () => {
    const runtime = startRuntime({
      child: () => 'Done.',
      async parent(ctx) {
        const child = await ctx.spawn('child', 'a', {}, { initialMessage: 'Go.' })
        await child.run
        ctx.insertContext('a', { name: 'note', content: 'Hm.' })
        return [child.status(), Object.keys(ctx.getContext('a')).sort()]
      },
    })
    expect((await runtime.call('/parent/a')).result).toEqual([
      'idle',
      ['attrs', 'content', 'id', 'name', 'timestamp'],
    ])
  })

  test('a spawn with other arguments, and a delete of what is missing, are errors', async () => {
    const { url: baseUrl } = await startServer({ quiet() {} })
    const client = createRuntimeServerClient({ baseUrl })
    const spawn = (args) => client.spawnEntity({ type: 'quiet', id: 'a', args })
    await spawn({ n: 1 })
    await expect(spawn({ n: 2 })).rejects.toMatchObject({ code: 'ENTITY_EXISTS' })
    await expect(client.deleteEntity('/quiet/b')).rejects.toMatchObject({
      code: 'ENTITY_NOT_FOUND',
    })
  })

  test('a message with no sender and no type has one of each', async () => {
    const runtime = startRuntime({ echo: (_ctx, _payload, wake) => [wake.source, wake.summary] })
    expect((await runtime.call('/echo/a')).result).toEqual(['user', 'message'])
  })

  test('messages that come together are each a wake, and only the first is firstWake', async () => {
    const runtime = startRuntime({
      echo: (ctx, text) => ctx.state.rows.insert({ key: `${text} ${ctx.firstWake}` }),
    })
    await runtime.spawn('/echo/a', { initialMessage: 'a' })
    await Promise.all([runtime.post('/echo/a', 'b'), runtime.post('/echo/a', 'c')])
    await runtime.settle()
    expect((await runtime.rows('/echo/a')).map(({ key }) => key)).toEqual([
      'a true',
      'b false',
      'c false',
    ])
  })
})
