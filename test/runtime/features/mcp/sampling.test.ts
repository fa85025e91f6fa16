import { expect, test } from 'vitest'
import { calling } from '../../../support/agents.js'
import { gate, never, range } from '../../../support/runtimes.js'
import { promptOf, resultsIn, startMcpAgent, startMock } from './support.js'

const isSample = (request) => promptOf(request) === 'You are sampled.'
const answerOf = (sampling) =>
  sampling.then(
    ({ content }) => content.text,
    (error) => error.message,
  )

async function startSampling(think, agent = {}, { config, allowSampling = true } = {}) {
  const mock = await startMock({
    think: (args, { sample }) => think((text) => answerOf(sample(text)), args),
  })
  const script = ({ last, ...request }) => {
    if (isSample(request)) return `${last.text}!`
    return last.role === 'user'
      ? { calls: [{ name: 'mcp__s__think', args: { about: last.text } }] }
      : 'Done.'
  }
  return startMcpAgent(
    script,
    { servers: { s: { url: mock.url, allowSampling } }, ...config },
    agent,
  )
}

test('sampling is refused unless the server may', async () => {
  const { model, say } = await startSampling((sample) => sample('Hm'), {}, { allowSampling: false })
  expect(resultsIn(await say('Go'))).toEqual([expect.stringMatching(/sampling|not found/i)])
  expect(model.requests.filter(isSample)).toEqual([])
})

test("sampling asks the run's model, and its tokens are the run's", async () => {
  const plain = await startSampling(() => 'Nothing')
  const { model, say, rows } = await startSampling(
    async (sample) => (await sample('A')) + (await sample('B')),
  )
  const [without, outcome] = [await plain.say('Go'), await say('Go')]

  expect(resultsIn(outcome)).toEqual(['A!B!'])
  expect(model.requests.filter(isSample).map(({ body }) => [body.max_tokens, body.tools])).toEqual([
    [50, undefined],
    [50, undefined],
  ])
  expect(outcome.result.usage.outputTokens).toBe(2 * without.result.usage.outputTokens)
  expect((await rows('runs'))[0].usage).toEqual(outcome.result.usage)
})

test.each(['run', 'tree'])(
  'a server that samples without end is stopped by the budget of a %s',
  async (scope) => {
    const { usage } = (await (await startSampling(() => 'Nothing')).say('Go')).result
    const tokens = ((usage.inputTokens + usage.outputTokens) / 2) * 4
    async function think(sample) {
      for (;;) {
        const answer = await sample('More')
        if (answer !== 'More!') return answer
      }
    }
    const { model, say, rows } = await startSampling(think, { budget: { tokens, scope } })

    expect(await say('Go')).toMatchObject({ status: 'failed', error: { code: 'ERR_BUDGET' } })
    expect(model.requests.filter(isSample)).toHaveLength(3)
    expect((await rows('toolCalls'))[0].result).toContain(`its budget is ${tokens}`)
  },
)

test('a crash after sampling on the budget of a tree does not diverge', async () => {
  const held = gate()
  const think = (sample) => sample('A').then(held.pass).then(never)
  const { model, runtime, post, outcome } = await startSampling(think, {
    budget: { tokens: 1e6, scope: 'tree' },
  })
  const id = await post('Go')
  await held.reached
  await runtime.restart()

  expect(resultsIn(await outcome(id))).toEqual([expect.stringMatching(/^Outcome unknown/)])
  expect(model.requests.filter(isSample)).toHaveLength(1)
})

test('each of several runs pays for the sampling of its own call', async () => {
  const think = async (sample, { about }) => {
    for (let times = Number(about); times > 0; times--) await sample('Hm')
    return about
  }
  const { runtime } = await startSampling(think)
  const outcomes = await Promise.all(
    range(4).map((n) => runtime.call(`/agent/${n}`, { text: `${n}` })),
  )

  const spent = outcomes.map(({ result }) => result.usage.outputTokens)
  expect(spent.map((tokens) => (tokens / spent[0]) * 2)).toEqual([2, 3, 4, 5])
})

test('sampling that leads to more sampling stops three deep', async () => {
  const depths = []
  async function samplingHandler(_, { depth }) {
    depths.push(depth)
    return resultsIn(await agent.runtime.call(`/agent/${depth}`, { text: 'Go' }))[0]
  }
  const agent = await startSampling((sample) => sample('Hm'), {}, { config: { samplingHandler } })

  expect(resultsIn(await agent.say('Go'))).toEqual([
    expect.stringContaining('No more than 3 sampling requests'),
  ])
  expect(depths).toEqual([1, 2, 3])
})

test('the time that the model takes over a sample does not count against the call', async () => {
  const held = gate()
  const mock = await startMock({ think: (_, { sample }) => answerOf(sample('Hm')) })
  const script = [calling('mcp__s__think'), { text: [held.pass, 'Slowly.'] }, 'Done.']
  const { runtime, say } = await startMcpAgent(script, {
    servers: { s: { url: mock.url, allowSampling: true } },
  })
  const asking = say('Go')

  await held.reached
  runtime.clock.jump('2m')
  held.open()
  expect(resultsIn(await asking)).toEqual(['Slowly.'])
})
