import { expect, test } from 'vitest'
import { entity } from 'wakelog'
import { calling, startAgent, tool } from '../../support/agents.js'
import { formats } from '../../support/model-server/index.js'
import { agents } from '../../support/processes.js'
import { gate, range, startServer } from '../../support/runtimes.js'

/** The root delegates to a child and that to a grandchild, which calls `deploy`. Only the root has `config`. */
async function startTree(format, config, deploy, options?) {
  const script = ({ last }) =>
    last.role === 'tool' ? `Got ${last.text}` : calling(last.text === '2' ? 'deploy' : 'delegate')
  const agent = await startAgent(
    format,
    script,
    (ctx) => {
      const depth = ctx.args.depth ?? 0
      const delegate = tool('delegate', async () => {
        const child = await ctx.spawn(
          'agent',
          `level${depth + 1}`,
          { depth: depth + 1 },
          { initialMessage: `${depth + 1}` },
        )
        return (await child.text()).at(-1)
      })
      return { tools: [delegate, tool('deploy', deploy)], ...(depth === 0 && config) }
    },
    options,
  )
  return { ...agent, id: await agent.post('0') }
}

test.each(formats)(
  "over %s, the root's gate binds a grandchild, and the result travels up",
  async (format) => {
    let runs = 0
    const { runtime, id, outcome, model } = await startTree(
      format,
      { approval: ['deploy'] },
      () => `v${++runs}`,
    )
    await runtime.settle()
    await runtime.restart()
    const requests = await runtime.requests({ entity: '/agent/a' })
    expect([requests, runs]).toMatchObject([
      [{ entityUrl: '/agent/level2', payload: { toolName: 'deploy' } }],
      0,
    ])

    await runtime.answer(requests[0].id, { approved: true })
    expect([(await outcome(id)).text, runs, model.requests.length]).toEqual([
      'Got Got Got v1',
      1,
      6,
    ])
  },
)

test.each([
  [['approve'], /^Got Got Got v1$/],
  [['deny', 'not', 'today'], /^Got Got Got .*denied.*not today$/],
])(
  "a grandchild's request is found and answered with the command %j",
  async ([verb, ...words], text) => {
    let runs = 0
    const { runtime, id, outcome } = await startTree(
      'messages',
      { approval: ['deploy'] },
      () => `v${++runs}`,
      { start: startServer },
    )
    const env = { AGENTS_URL: runtime.url }
    await expect.poll(() => runtime.requests()).toHaveLength(1)
    const [request] = JSON.parse((await agents(['requests', '/agent/a', '--json'], { env })).stdout)
    await agents([verb, request.id, ...words], { env })

    expect((await outcome(id)).text).toMatch(text)
  },
)

test("the root's denial holds at any depth", async () => {
  let runs = 0
  const permissions = { rules: [{ tool: 'deploy', action: 'deny', reason: 'Frozen' }] }
  const { id, outcome } = await startTree('messages', { permissions }, () => ++runs)
  expect([(await outcome(id)).text, runs]).toEqual([
    expect.stringMatching(/^Got Got Got .*Frozen$/),
    0,
  ])
})

test.each([{ approval: () => false }, { hooks: { gateBeforeTool: () => 'allow' } }])(
  'a gate written as a function makes a child ask',
  async (config) => {
    const { runtime } = await startTree('messages', config, () => {})
    await runtime.settle()
    expect(await runtime.requests()).toMatchObject([
      { entityUrl: '/agent/level1', payload: { toolName: 'delegate' } },
    ])
  },
)

test('a budget for the tree counts the tokens of every descendant', async () => {
  const { id, outcome, model } = await startTree(
    'messages',
    { budget: { tokens: 60, scope: 'tree' } },
    () => 'v1',
  )
  expect((await outcome(id)).error).toEqual({
    code: 'ERR_BUDGET',
    message: expect.stringContaining('has used 60 tokens'),
  })
  expect(model.requests).toHaveLength(4)
})

test("children that run at once lose none of each other's tokens", async () => {
  const script = ({ last }) => (last.text === 'Go' ? calling('fan') : 'Ok.')
  const { say } = await startAgent('messages', script, (ctx) => {
    const work = async (n) =>
      (await ctx.spawn('agent', `c${n}`, {}, { initialMessage: 'Work' })).text()
    const own = {
      tools: [tool('fan', () => Promise.all(range(8).map(work)))],
      budget: { tokens: 135, scope: 'tree' },
    }
    return ctx.entityUrl === '/agent/a' ? own : {}
  })
  expect((await say('Go')).error.message).toContain('has used 135 tokens')
})

test("a budget for a run caps each descendant's run too", async () => {
  const { id, outcome, runtime } = await startTree('messages', { budget: 15 }, () => 'v1')
  await outcome(id)
  expect(await runtime.rows('/agent/level2', 'errors')).toMatchObject([
    { error_code: 'ERR_BUDGET' },
  ])
})

test("cancelling the root fires the leaf's signal, and no late result starts anything", async () => {
  const working = gate()
  let signal
  const { runtime, model } = await startTree(
    'messages',
    {},
    (_id, _args, given) => ((signal = given), working.pass()),
  )
  await working.reached
  await runtime.cancel('/agent/a')
  await expect.poll(() => signal.aborted).toBe(true)
  working.open()
  await runtime.settle()

  for (const id of ['a', 'level1', 'level2']) {
    expect(await runtime.rows(`/agent/${id}`, 'runs')).toMatchObject([{ status: 'cancelled' }])
  }
  expect(model.requests).toHaveLength(3)
})

test("a child's end and a schedule reach the model as readable input", async () => {
  const script = ({ last }) => ({ Go: calling('start'), Work: 'Forty-two.' })[last.text] ?? 'Ok.'
  const { runtime, post, model } = await startAgent('messages', script, (ctx) => ({
    tools: [
      tool('start', async () => {
        await ctx.spawn('agent', 'child', {}, { initialMessage: 'Work', wake: 'runFinished' })
        ctx.schedule('nudge', { after: '1h' }, 'Check the oven')
      }),
    ],
  }))
  await post('Go')
  await runtime.advance('1h')

  expect(model.requests.slice(-2).map(({ last }) => last.text)).toEqual([
    '[The run of your child /agent/child has ended as completed.]\nIts response:\nForty-two.',
    expect.stringMatching(/^\[The schedule "nudge" was due at .*\]\nCheck the oven$/),
  ])
})

test('a change in what an entity observes reaches the model as readable input', async () => {
  const script = ({ last }) =>
    ({ Watch: calling('watch'), Note: calling('note') })[last.text] ?? 'Ok.'
  const { runtime, say, model } = await startAgent('messages', script, (ctx) => ({
    tools: [
      tool('note', () => ctx.state.rows.insert({ key: 'milk' })),
      tool('watch', async () => {
        await ctx.observe(entity('/agent/b'), { wake: { on: 'change', collections: ['rows'] } })
      }),
    ],
  }))
  await runtime.spawn('/agent/b')
  await say('Watch')
  await runtime.call('/agent/b', 'Note')
  await runtime.settle()

  expect(model.requests.map(({ last }) => last.text)).toContain(
    '[/agent/b has changed.]\n- insert in rows: milk',
  )
})
