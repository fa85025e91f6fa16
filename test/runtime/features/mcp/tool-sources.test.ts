import { expect, onTestFinished, test } from 'vitest'
import { createRuntimeHandler, mcp } from 'wakelog'
import { exposedName } from '../../../../runtime/features/mcp/tools/names.js'
import { add, agentType, calling, startAgent } from '../../../support/agents.js'
import { startModelServer } from '../../../support/model-server/index.js'
import { recordingLogger, registryOf, startServer } from '../../../support/runtimes.js'
import { resultsIn, startMock, startRegistry } from './support.js'

test('with no MCP server, the marker adds no tool and nothing to the prompt', async () => {
  const { model, say } = await startAgent('messages', ['Hello.'], { tools: [add, ...mcp.tools()] })

  expect(await say('Hi')).toMatchObject({ status: 'completed', text: 'Hello.' })
  expect(model.requests[0].body.tools.map(({ name }) => name)).toEqual(['add'])
  expect(model.requests[0].body.system).toMatchObject([{ text: 'Be brief.' }])
})

test('a marker is named by a pattern that fits the tools of its server', () => {
  for (const server of ['github', 'My Server', 'a__b', 'x'.repeat(100), '日本語']) {
    const [{ name }] = mcp.tools([server])
    expect(exposedName(server, 'search')).toBe(name.replace('*', 'search'))
  }
  expect(mcp.tools([])).toEqual([])
  expect(() => mcp.tools('github')).toThrow('Give a list of servers')
})

test('a remote worker uses a registry of its own, and without one says that it has none', async () => {
  const mock = await startMock({ search: () => 'found' })
  const { registry: mcpRegistry } = await startRegistry({ servers: { docs: { url: mock.url } } })
  const model = await startModelServer([calling('mcp__docs__search'), 'Done.', 'Alone.'])
  const server = await startServer({})
  const logger = recordingLogger()
  const agent = agentType({ ...model.config(), tools: mcp.tools(['docs']) })

  for (const [name, options] of [
    ['with', { mcpRegistry }],
    ['without', {}],
  ]) {
    const worker = createRuntimeHandler({
      baseUrl: server.url,
      registry: registryOf({ [name]: agent }),
      logger,
      ...options,
    })
    await worker.start()
    onTestFinished(() => worker.stop())
  }
  expect(resultsIn(await server.call('/with/a', { text: 'Go' }))).toEqual(['found'])
  expect((await server.call('/without/a', { text: 'Go' })).text).toBe('Alone.')
  expect(logger.lines).toContainEqual({
    entity: '/without/a',
    message: expect.stringContaining('the tools of "mcp"'),
  })
})
