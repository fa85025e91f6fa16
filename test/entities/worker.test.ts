import { describe, expect, test } from 'vitest'
import { defineTool } from 'wakelog'
import { createSpawnWorkerTool } from 'wakelog/tools'
import { z } from 'zod'
import { startModel } from '../runtime/agent/ai-sdk/models.js'
import { resultsOf, textsOf } from '../support/agents.js'
import { gate, onMessage, range } from '../support/runtimes.js'
import {
  call,
  isHorton,
  png,
  scripts,
  startBuiltins,
  systemOf,
  together,
  toolsOf,
} from './support.js'

const spawn = (args = {}) => call('spawn_worker', { initialMessage: 'Work', ...args })

describe('worker', () => {
  test('has its prompt and just the tools that are named', async () => {
    const extraTools = [
      defineTool({ name: 'mine', description: 'Mine.', parameters: {}, execute: () => 1 }),
    ]
    const { runtime, say, model } = await startBuiltins(() => 'Done.', { extraTools })
    const tools = ['read', 'brave_search', 'mine']
    await runtime.spawn('/worker/a', { args: { systemPrompt: 'Review.', tools } })
    await runtime.spawn('/worker/b', { args: { systemPrompt: 'Think.' } })
    expect((await say('Go', '/worker/a')).result).toBe('Done.')
    await say('Go', '/worker/b')

    expect(systemOf(model.requests[0])).toMatch(/^Review\./)
    expect(model.requests.map(toolsOf)).toEqual([['read', 'web_search', 'mine'], []])
    expect(systemOf(model.requests[1])).not.toContain('working directory')
  })

  test.each([
    [{ tools: ['raed'] }, 'there is no tool "raed". Did you mean "read"?'],
    [{ tools: ['bash'] }, '"bash" is not turned on'],
    [{ tools: 'read' }, 'tools: expected "array"'],
    [{ tool: ['read'] }, 'tool: not allowed'],
    [{ systemPrompt: undefined }, 'missing "systemPrompt"'],
    [{ sharedDbToolMode: 'read-only' }, 'sharedDbToolMode'],
    [
      { sharedDb: { id: 'a', schema: { 'my notes': {} } } },
      'no collection can be called "my notes"',
    ],
    [
      { sharedDb: { id: 'a', schema: { notes: { type: 'object', properties: {} } } } },
      'no option "properties"',
    ],
    [{ history: [{ role: 'user', content: [null] }] }, 'history[0]'],
  ])('with %j is refused at spawn', async (given, message) => {
    const { runtime } = await startBuiltins([], { tools: { bash: false } })
    const args = { systemPrompt: 'Work.', ...given }
    await expect(runtime.spawn('/worker/a', { args })).rejects.toThrow(message)
    await expect(runtime.state('/worker/a')).rejects.toMatchObject({ code: 'ENTITY_NOT_FOUND' })
  })

  const schema = {
    notes: {
      schema: z.object({ id: z.string(), stars: z.number() }),
      type: 'shared:note',
      primaryKey: 'id',
    },
  }
  const lead = onMessage(async (ctx, sharedDbToolMode) => {
    const board = ctx.mkdb('board', schema)
    board.notes.upsert({ id: 'old', stars: 1 })
    const args = { systemPrompt: 'Rate.', sharedDb: { id: 'board', schema }, sharedDbToolMode }
    await (
      await ctx.spawn('worker', 'w', args, { initialMessage: 'Go' })
    ).run
    return board.notes.toArray
  })

  test('reads and changes shared state, within its schema', async () => {
    const calls = [
      call('write_notes', { data: { id: 'new', stars: 2 } }),
      call('write_notes', { data: { id: 'bad', stars: 'many' } }),
      call('update_notes', { key: 'new', data: { stars: 3 } }),
      call('update_notes', { key: 'new', data: { stars: null } }),
      call('read_notes'),
      call('delete_notes', { key: 'old' }),
      call('read_notes', { key: 'old' }),
    ]
    const { runtime, results } = await startBuiltins(
      [together(...calls), 'Done.'],
      {},
      { types: { lead } },
    )
    expect((await runtime.call('/lead/a', 'full')).result).toEqual([{ id: 'new', stars: 3 }])
    expect(await results('/worker/w')).toEqual([
      'Added the row to "notes".',
      expect.stringContaining('data.stars: expected "number"'),
      'Updated the row of "notes".',
      expect.stringContaining('stars: expected "number"'),
      '[{"id":"old","stars":1},{"id":"new","stars":3}]',
      'Deleted the row of "notes".',
      '"notes" has no row "old".',
    ])
  })

  test('that may only write cannot read or replace a row', async () => {
    const script = [call('write_notes', { data: { id: 'old', stars: 5 } }), 'Done.']
    const { runtime, model } = await startBuiltins(script, {}, { types: { lead } })
    expect((await runtime.call('/lead/a', 'write-only')).result).toEqual([{ id: 'old', stars: 1 }])
    expect(toolsOf(model.requests[0])).toEqual(['write_notes'])
    expect(model.requests[1].last.text).toContain('already has a row')
  })

  test("is bound by its spawner's permissions", async () => {
    const boss = onMessage(async (ctx) => {
      ctx.useAgent({
        systemPrompt: '',
        permissions: { rules: [{ tool: 'write', action: 'deny' }] },
      })
      const args = { systemPrompt: 'Write.', tools: ['write'] }
      await (
        await ctx.spawn('worker', 'w', args, { initialMessage: 'Go' })
      ).run
    })
    const script = [call('write', { path: 'a', content: '' }), 'Done.']
    const { runtime, results } = await startBuiltins(
      script,
      { permissions: 'open' },
      { types: { boss } },
    )
    await runtime.call('/boss/a')
    expect(await results('/worker/w')).toEqual([expect.stringContaining('denied')])
  })
})

describe('spawn_worker', () => {
  test('gives the last answers of workers that run side by side, and they wake nobody', async () => {
    const all = gate()
    let started = 0
    async function work({ turns }) {
      if (turns.length > 1) return `Result of ${turns[0].text}`
      if (++started === 3) all.open()
      await all.pass()
      return { text: 'Let me look.', ...call('glob', { pattern: '*' }) }
    }
    const spawns = range(3).map((n) => spawn({ initialMessage: `task ${n}`, name: 'Look Around!' }))
    const { say, results, runtime, model } = await startBuiltins(
      scripts([together(...spawns), 'Done.'], work),
    )
    await say('Go')
    await runtime.settle()

    expect(await results()).toEqual(
      range(3).map((n) =>
        expect.stringMatching(`^Result of task ${n}\n\n.* /worker/look-around-\\w{12}`),
      ),
    )
    const [own, ...others] = model.requests.filter(isHorton)
    expect(others).toHaveLength(1)
    expect(toolsOf(model.requests[1])).toEqual(
      toolsOf(own).filter((name) => !/spawn_worker|schedule|future/.test(name)),
    )
  })

  test("a worker's failure is the call's, and wakes nobody either", async () => {
    const { say, results, runtime } = await startBuiltins(
      scripts([spawn(), 'It failed.'], [{ status: 400, message: 'No such model.' }]),
    )
    expect((await say('Go')).text).toBe('It failed.')
    await runtime.settle()
    expect(await results()).toEqual([
      expect.stringMatching(/^\/worker\/\w+ failed: .*No such model/),
    ])
  })

  test('a worker in the background wakes its parent, and takes more work by send_message', async () => {
    const slow = gate()
    const send =
      (args) =>
      ({ last }) =>
        call('send_message', { to: /\/worker\/\w+/.exec(last.text)[0], ...args })
    const own = [
      spawn({ background: true }),
      'Started.',
      send({ message: 'More', wait: true }),
      'All done.',
    ]
    const { say, model, runtime, results } = await startBuiltins(
      scripts(
        (request) =>
          [own.shift()].map((next) => (typeof next === 'function' ? next(request) : next))[0],
        async ({ turns }) => (await slow.pass(), `Answer to ${turns.length} turns`),
      ),
    )
    expect((await say('Go')).text).toBe('Started.')
    slow.open()
    await runtime.settle()

    const requests = model.requests.filter(isHorton)
    expect(requests).toHaveLength(4)
    expect(requests[2].last.text).toContain('Answer to 1 turns')
    expect((await results())[1]).toBe('Answer to 3 turns')
  })

  test('a fork starts with the conversation, without files, thinking or the open call', async () => {
    const own = [
      { thinking: 'Hm.', ...call('read', { path: 'a' }) },
      { text: 'Splitting.', ...spawn({ fork: true }) },
      'Done.',
    ]
    const { say, model, children } = await startBuiltins(
      scripts(own, () => 'Forked.'),
      {},
      { files: { a: png } },
    )
    await say('The code is 42')
    await say('Again', (await children())[0])

    const history = ['The code is 42', '', '[A file is left out.]', 'Splitting.', 'Work']
    const [first, second] = model.requests.filter((request) => !isHorton(request))
    expect(textsOf(first)).toEqual(history)
    expect(JSON.stringify(first.body)).not.toContain('Hm.')
    expect(textsOf(second)).toEqual([...history, 'Forked.', 'Again'])
  })

  test('a named subagent has its prompt and model, and those of its tools that the spawner has', async () => {
    const reviewer = {
      description: 'Finds bugs.',
      systemPrompt: 'Review.',
      tools: ['read', 'bash'],
      model: 'small',
    }
    const calls = [
      spawn({ subagent: 'reviewer' }),
      spawn({ subagent: 'reviewer', tools: ['write'] }),
      spawn({ subagent: 'x' }),
    ]
    const { say, model, results } = await startBuiltins(
      scripts([together(...calls), 'Done.'], ['Fine.']),
      {
        subagents: { reviewer },
        tools: { bash: false },
      },
    )
    await say('Go')
    const [own, worker] = model.requests
    expect(JSON.stringify(own.body.tools)).toContain('reviewer: Finds bugs.')
    expect([systemOf(worker).slice(0, 7), worker.body.model, toolsOf(worker)]).toEqual([
      'Review.',
      'small',
      ['read'],
    ])
    expect((await results()).slice(1)).toEqual([
      expect.stringContaining('cannot give this worker the tool "write"'),
      expect.stringContaining('subagent: expected'),
    ])
  })

  test("a subagent's AI SDK model is its worker's, and that of the workers below", async () => {
    const { service, model } = await startModel('bedrock v4', [spawn(), 'Deep.', 'Found.'])
    const scout = { description: 'Looks.', systemPrompt: 'Look.', tools: ['spawn_worker'], model }
    const { say, results } = await startBuiltins([spawn({ subagent: 'scout' }), 'Done.'], {
      subagents: { scout },
      workerArgs: { model: 'other' },
    })
    expect((await say('Go')).result).toBe('Done.')
    expect(await results()).toEqual([expect.stringContaining('Found.')])
    expect(resultsOf(service.requests[2])[0].text).toContain('Deep.')
  })

  test("a worker whose type lacks its subagent's AI SDK model calls no other", async () => {
    const { runtime, say, model } = await startBuiltins([])
    await runtime.spawn('/worker/a', { args: { systemPrompt: 'Look.', modelOf: 'scout' } })
    expect((await say('Go', '/worker/a')).error.message).toContain('no subagent "scout"')
    expect(model.requests).toEqual([])
  })

  test('a worker hands on no tool that it lacks, and workers go five deep', async () => {
    const script = ({ turns }) =>
      turns.length > 1
        ? 'Done.'
        : together(spawn({ tools: ['bash'] }), spawn({ tools: ['spawn_worker'] }))
    const { runtime, say, children, results } = await startBuiltins(script)
    await runtime.spawn('/worker/a', {
      args: { systemPrompt: 'Delegate.', tools: ['spawn_worker'] },
    })
    await say('Go', '/worker/a')
    expect((await results('/worker/a'))[0]).toContain('cannot give this worker the tool "bash"')

    const line = ['/worker/a']
    for (const url of line) line.push(...(await children(url)))
    expect(line).toHaveLength(6)
    expect((await results(line[5]))[1]).toContain('5 deep at most')
  })

  test.each([
    [[], []],
    [[{ name: 'mcp__a__*', provider: 'mcp', selection: 'a' }], ['a']],
    [[{ name: 'mcp__*', provider: 'mcp', selection: null }], undefined],
  ])('a spawner with the MCP sources %j passes on %j', async (sources, servers) => {
    const boss = onMessage((ctx) => {
      const tools = [createSpawnWorkerTool(ctx), ...sources]
      return ctx.useAgent({ ...model.config(), tools }).run()
    })
    const { model, runtime, children } = await startBuiltins(
      [spawn(), 'Worked.', 'Done.'],
      {},
      { types: { boss } },
    )
    await runtime.call('/boss/a', 'Go')
    const [{ args }] = await runtime.rows((await children('/boss/a'))[0], 'entityCreated')
    expect([args.tools, args.mcp]).toEqual([[], servers])
  })
})

describe('send_message', () => {
  const echo = onMessage((_, payload, wake) => ({ got: payload, from: wake.source }))
  const send = (to, rest = {}) => call('send_message', { to, message: 'Hi', ...rest })

  test('sends, waits for a reply, and says whom it cannot reach', async () => {
    const calls = [
      send('/echo/a'),
      send('/echo/a', { message: { n: 1 }, wait: true }),
      ...['/echo/b', '/echo/c', '/horton/a', 'parent', 'nobody'].map((to) => send(to)),
    ]
    const { say, runtime, results } = await startBuiltins(
      [together(...calls), 'Done.'],
      {},
      { types: { echo } },
    )
    for (const url of ['/echo/a', '/echo/c']) await runtime.spawn(url)
    await runtime.kill('/echo/c')
    await say('Go')

    expect(await results()).toEqual([
      'Sent to /echo/a.',
      '{"got":{"n":1},"from":"/horton/a"}',
      ...[
        'no entity /echo/b',
        'has been stopped',
        'That is you',
        'no parent',
        'not an entity URL',
      ].map((part) => expect.stringContaining(part)),
    ])
    expect((await runtime.rows('/echo/a', 'inbox')).map(({ payload }) => payload)).toEqual([
      { text: 'Hi' },
      { n: 1 },
    ])
  })

  test('a worker reaches its parent and no stranger, and cannot wait for one who waits for it', async () => {
    const calls = [send('/echo/a'), send('parent', { wait: true }), send('parent')]
    const { say, runtime, results, children, model } = await startBuiltins(
      scripts([spawn(), 'Done.', 'Heard.'], [together(...calls), 'Sent.']),
      {},
      { types: { echo } },
    )
    await runtime.spawn('/echo/a')
    await say('Go')
    await runtime.settle()
    expect(await results((await children())[0])).toEqual([
      expect.stringContaining('neither your parent nor'),
      expect.stringContaining('wait for each other for ever'),
      'Sent to /horton/a.',
    ])
    expect(model.requests.at(-1).last.text).toBe('Hi')
  })
})
