import { expect, test } from 'vitest'
import { createAgentsClient, entities, entity } from 'wakelog'
import { agentType, calling, tool } from '../../support/agents.js'
import { startModelServer } from '../../support/model-server/index.js'
import { startServer } from '../../support/runtimes.js'
import { linesOf, startWorker } from '../../support/workers.js'

const OPERATOR = 'the-operator'

async function tenant(server, workspace, fields = {}) {
  const scopes = ['admin', 'worker']
  const { token } = await server.createToken({ workspace, scopes, ...fields })
  const client = createAgentsClient({ baseUrl: server.url, token })
  return { ...client, token, call: (url) => client.ask(url, 'Go', { spawn: true }) }
}

test("each workspace has its own types, and a worker sees no other's entities", async () => {
  const server = await startServer({}, { token: OPERATOR })
  const [red, blue] = [await tenant(server, 'red'), await tenant(server, 'blue')]
  const spy = async (ctx) => [
    (await ctx.observe(entities())).members.toArray.map(({ url }) => url).sort(),
    (await ctx.observe(entity('/only/a'))).db.collections.inbox.size,
  ]
  await startWorker(server, { it: () => 'red', only: () => {} }, { token: red.token })
  await startWorker(server, { it: () => 'blue', spy }, { token: OPERATOR, workspace: 'blue' })
  await red.call('/only/a')

  expect([(await red.call('/it/a')).result, (await blue.call('/it/a')).result]).toEqual([
    'red',
    'blue',
  ])
  expect((await blue.call('/spy/a')).result).toEqual([['/it/a', '/spy/a'], 0])
  expect((await blue.types()).map(({ name }) => name).sort()).toEqual(['it', 'spy'])
  expect(await server.types()).toEqual([])
  await expect(blue.spawn('/onli/a')).rejects.toThrow(/^No entity type "onli"\. Run/)
  await expect(blue.deleteType('only')).rejects.toMatchObject({ code: 'UNKNOWN_TYPE' })
})

test("the server's own runner serves no tenant", async () => {
  const bash = tool('bash', () => 'ran')
  const model = await startModelServer([calling('bash'), 'I could not.'])
  const server = await startServer({}, { token: OPERATOR, runnerTools: [bash] })
  const red = await tenant(server, 'red')
  const tools = [{ ...bash, execute: undefined, runner: true }]
  await startWorker(
    server,
    { agent: agentType({ ...model.config(), tools }) },
    { token: red.token },
  )
  expect((await red.call('/agent/a')).result.capabilitiesMissing).toEqual(['bash'])
})

test('a token without the scope opens no connection', async () => {
  const server = await startServer({}, { token: OPERATOR })
  const { token } = await tenant(server, 'red', { scopes: ['admin'] })
  await expect(startWorker(server, { it: () => {} }, { token })).rejects.toThrow(/scope worker/)
})

test('a connection ends with its token, and the worker comes back with a fresh one', async () => {
  const server = await startServer({}, { token: OPERATOR })
  let given = 0
  const token = async () => (await tenant(server, 'red', given++ ? {} : { expiresIn: '3s' })).token
  const worker = await startWorker(server, { it: () => 'served' }, { token })
  await expect.poll(() => linesOf(worker, /lost the server/)).toHaveLength(1)
  expect(linesOf(worker, /lost the server/)[0].reason).toMatch(/expired/)
  expect((await (await tenant(server, 'red')).call('/it/a')).result).toBe('served')
})
