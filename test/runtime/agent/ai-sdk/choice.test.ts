import { expect, test } from 'vitest'
import { createAgentsClient } from 'wakelog'
import { agentType, calling, resultsOf, startAgent, tool } from '../../../support/agents.js'
import { startModelServer } from '../../../support/model-server/index.js'
import { fixture, startProcess } from '../../../support/processes.js'
import { never, startServer } from '../../../support/runtimes.js'
import { startWorker } from '../../../support/workers.js'
import { packagesOf, startModel, startSdkAgent } from './models.js'

const tools = [tool('look', () => 'A heron')]
const looking = { thinking: 'Private.', ...calling('look') }

test.each(packagesOf('anthropic', 'bedrock', 'google', 'openai'))(
  "%s takes over from a built-in provider in mid-turn, and gets none of that one's reasoning",
  async (name) => {
    const { service, model } = await startModel(name, ['A bird.'])
    const config = { tools, retry: false, fallback: model }
    const { say, rows } = await startAgent('messages', [looking, { status: 529 }], config)

    expect((await say('Look')).text).toBe('A bird.')
    expect(resultsOf(service.requests[0])).toMatchObject([{ text: 'A heron' }])
    expect(JSON.stringify(service.requests[0].body)).not.toContain('Private.')
    expect((await rows('steps')).at(-1)).toMatchObject({
      model_provider: model.provider,
      model_id: model.modelId,
    })
  },
)

test('a built-in provider takes over from an AI SDK model of the same service', async () => {
  const other = await startModelServer(['A bird.'])
  const { provider, baseUrl, getApiKey } = other.config('messages')
  const config = { tools, retry: false, getApiKey, fallback: { provider, baseUrl, model: 'spare' } }
  const { say } = await startSdkAgent('anthropic v4', [looking, { status: 529 }], config)

  expect((await say('Look')).text).toBe('A bird.')
  expect(JSON.stringify(other.requests[0].body)).not.toContain('Private.')
})

test("a worker calls no other model in place of the server's, which it cannot have", async () => {
  const { model } = await startModel('bedrock v4', ['From Bedrock.'])
  const other = await startModelServer([])
  const server = await startServer({}, { model })
  const agent = agentType({ systemPrompt: 'Be brief.' })
  await startWorker(server, { without: agent }, { env: other.env })
  await startWorker(server, { with: agent }, { env: other.env, model })

  expect((await server.call('/with/a', 'Hi')).text).toBe('From Bedrock.')
  expect((await server.call('/without/a', 'Hi')).error).toMatchObject({
    code: 'ERR_CONFIG',
    message: expect.stringContaining(`"${model.modelId}", which cannot be sent to a worker`),
  })
  expect(other.requests).toEqual([])
})

test("the server's default model goes on after a kill, with its signature and its tool's one result", async () => {
  const script = [{ thinking: 'Pay.', ...calling('pay') }, { text: ['I have', never] }, 'Paid.']
  const { service } = await startModel('bedrock v4', script)
  const server = await startProcess(fixture('bedrock.config.ts'), {
    env: { BEDROCK_URL: service.url },
  })
  const client = createAgentsClient({ baseUrl: server.url })
  const { pid } = server.process.child

  const { id } = await client.send('/agent/a', { text: 'Pay' }, { spawn: true })
  await expect.poll(async () => (await client.state('/agent/a')).textDeltas?.length).toBe(1)
  await server.crash()

  expect((await client.outcome('/agent/a', id)).text).toBe('Paid.')
  expect(service.requests[2].body).toEqual(service.requests[1].body)
  expect(resultsOf(service.requests[2])).toMatchObject([{ text: `Paid by process ${pid}` }])
  expect((await client.state('/agent/a')).texts).toMatchObject([
    { status: 'interrupted' },
    { status: 'completed' },
  ])
})
