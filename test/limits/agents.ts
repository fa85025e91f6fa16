/** The limits on tools and MCP servers. */
import { expect } from 'vitest'
import {
  resultsIn,
  startMcpAgent,
  startMock,
  startRegistry,
} from '../runtime/features/mcp/support.js'
import { calling, resultsOf, startAgent, tool } from '../support/agents.js'
import { gate, range, startRuntime } from '../support/runtimes.js'
import { startS3 } from '../support/s3.js'

/** A model that makes these calls for each message, and then says that it is done. */
const callsOnce =
  (...names) =>
  ({ last }) =>
    last.role === 'user' ? calling(...names) : 'Done.'

export const agents = {
  async parallelTools(limit) {
    const held = gate()
    let [running, most] = [0, 0]
    async function work() {
      most = Math.max(most, ++running)
      if (running === limit) setImmediate(held.open)
      await held.pass()
      return running--
    }
    const tools = [tool('work', work, { concurrencySafe: true })]
    const { say } = await startAgent('messages', callsOnce(...Array(10 * limit).fill('work')), {
      tools,
    })
    expect(resultsIn(await say('Go'))).toHaveLength(10 * limit)
    expect(most).toBe(limit)
  },

  async toolResultLength(limit) {
    const lengths = [limit, 100 * limit]
    const tools = [tool('read', () => 'x'.repeat(lengths.shift()))]
    const { say, model } = await startAgent('messages', callsOnce('read', 'read'), { tools })
    await say('Go')
    const [whole, cut] = resultsOf(model.requests.at(-1)).map(({ text }) => text)
    expect([whole.length, whole.at(-1), cut.length]).toEqual([limit, 'x', limit])
    expect(cut.slice(-60)).toContain(`the whole has ${100 * limit} characters`)
  },

  async inlineLength(limit) {
    const { storage, keys } = await startS3()
    const lengths = [limit, 20 * limit]
    const config = { tools: [tool('read', () => 'x'.repeat(lengths.shift()))], offload: true }
    const { say } = await startAgent('messages', callsOnce('read'), config, { storage })
    await say('The first')
    expect(await keys()).toHaveLength(0)
    await say('The second')
    expect(await keys()).toHaveLength(1)
  },

  async mcpCallMs(limit) {
    const times = [limit - 1, 3 * limit]
    const mock = await startMock({
      work: () => (agent.runtime.clock.jump(times.shift()), 'In time'),
    })
    const script = callsOnce('mcp__s__work', 'mcp__s__work')
    const agent = await startMcpAgent(script, { servers: { s: { url: mock.url } } })
    expect(resultsIn(await agent.say('Go'))).toEqual([
      'In time',
      expect.stringContaining(`${limit} ms`),
    ])
  },

  async mcpConnectMs(limit) {
    async function serverAfter(milliseconds) {
      const held = gate()
      const mock = await startMock({ work: () => '' }, { intercept: held.pass })
      const runtime = startRuntime({}, { mcp: { servers: { s: { url: mock.url } } } })
      const server = async () => (await runtime.mcpServers()).servers[0]
      await held.reached
      runtime.clock.jump(milliseconds)
      held.open()
      await expect.poll(async () => (await server()).status).not.toBe('connecting')
      return server()
    }
    expect((await serverAfter(limit - 1)).status).toBe('ready')
    expect(JSON.stringify(await serverAfter(100 * limit))).toContain('limits.mcpConnectMs')
  },

  async mcpSamplingDepth(limit) {
    const held = gate()
    let refused = 0
    async function think(_, { sample }) {
      const onRefusal = () => void (++refused === 9 * limit && held.open())
      const answers = await Promise.all(range(10 * limit).map(() => sample('Hm').catch(onRefusal)))
      return `${answers.filter(Boolean).length} answered`
    }
    const mock = await startMock({ think })
    const { registry, call } = await startRegistry({
      samplingHandler: () => held.pass().then(() => 'Yes'),
    })
    await registry.addServer({ name: 's', url: mock.url, allowSampling: true })
    expect(await call('s', 'think')).toBe(`${limit} answered`)
  },
}
