import { once } from 'node:events'
import { expect, onTestFinished, test } from 'vitest'
import { createAgentsClient, stream } from 'wakelog'
import { WebSocket } from 'ws'
import { assemble, localClient } from '../../../runtime/assemble.js'
import { resolveConfig } from '../../../runtime/config.js'
import { listen } from '../../../runtime/http/listener.js'
import { openSqliteStore } from '../../../runtime/store/sqlite/sqlite-store.js'
import { ManualClock } from '../../../runtime/testing/clock.js'
import { agentType, calling, tool } from '../../support/agents.js'
import { startModelServer } from '../../support/model-server/index.js'
import { recordingLogger, startServer } from '../../support/runtimes.js'
import { startS3 } from '../../support/s3.js'
import { startWorker } from '../../support/workers.js'

async function tenant(server, workspace, types) {
  const { token } = await server.createToken({ workspace, scopes: ['worker'] })
  if (types) await startWorker(server, types, { token })
  return createAgentsClient({ baseUrl: server.url, token: 'sesame', workspace })
}

test("a worker's types, and what it reads, are those of its token's workspace", async () => {
  const server = await startServer({}, { token: 'sesame' })
  const reader = (name) => async (ctx) => [
    name,
    (await (await ctx.observe(stream('feed'))).read()).messages,
  ]
  const one = await tenant(server, 'one', { reader: reader('one') })
  const two = await tenant(server, 'two', { reader: reader('two') })
  await server.http('PUT', '/v1/stream/feed?workspace=one', 'news', {
    authorization: 'Bearer sesame',
  })

  const ask = async (client) => (await client.ask('/reader/a', 1, { spawn: true })).result
  expect([await ask(one), await ask(two)]).toEqual([
    ['one', ['news']],
    ['two', []],
  ])
  expect(await (await tenant(server, 'three')).types()).toEqual([])
})

test("a worker keeps files in the server's storage, and reads none of another workspace", async () => {
  const s3 = await startS3()
  const server = await startServer({}, { token: 'sesame', storage: s3.storage })
  const model = await startModelServer([calling('long'), 'Done.'])
  const tools = [tool('long', () => 'x'.repeat(70_000))]
  const one = await tenant(server, 'one', {
    agent: agentType({ ...model.config(), tools, offload: true }),
  })
  const two = await tenant(server, 'two')

  const picture = (client, text) =>
    client.upload('/agent/a', new Blob([text], { type: 'image/png' }))
  const attachments = [await picture(one, 'our own'), await picture(two, 'not ours')]
  await one.ask('/agent/a', { attachments }, { spawn: true })
  expect(model.requests[0].body.messages[0].content).toMatchObject([
    { source: { data: btoa('our own') } },
    { text: expect.stringContaining('not in the storage') },
  ])
  expect((await s3.keys()).map((key) => key.split('/')[2])).toEqual(['one', 'one', 'two'])
})

test.each(['revoked', 'could not be checked'])("a worker's connection ends: %s", async (cause) => {
  let isValid = true
  const auth = () =>
    isValid ? { workspace: 'a', scopes: ['worker'] } : Promise.reject(new Error('Expired.'))
  const [store, clock] = [openSqliteStore(), new ManualClock(Date.now())]
  const runtime = assemble(resolveConfig({ token: 'sesame', auth }), {
    store,
    clock,
    logger: recordingLogger(),
  })
  const listener = await listen(runtime.app.fetch, {
    host: '127.0.0.1',
    port: 0,
    ownsProcess: false,
  })
  onTestFinished(() =>
    runtime
      .stop(0)
      .then(listener.close)
      .then(() => store.close()),
  )
  const operator = localClient(runtime, { token: 'sesame' })
  const { id, token } = await operator.createToken({ scopes: ['worker'] })

  const headers = { authorization: `Bearer ${cause === 'revoked' ? token : 'own'}` }
  const socket = new WebSocket(`${listener.url.replace('http', 'ws')}/v1/workers`, { headers })
  await once(socket, 'open')
  await operator.revokeToken(id)
  isValid = false
  clock.moveTo(clock.now() + 20_000)
  expect(String((await once(socket, 'close'))[1])).toContain(cause)
})
