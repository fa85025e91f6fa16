import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { openRuns } from 'wakelog/server'
import { z } from 'zod'
import { textsOf } from '../../../support/agents.js'
import { scratchFolder } from '../../../support/folders.js'
import { gate } from '../../../support/runtimes.js'
import { forecaster, startReceiver, startRuns, useModel, weather } from './support.js'

const writing = (path) => ({ calls: [{ name: 'write', args: { path, content: 'x' }, id: path }] })

test('a task gives one flat response, and is an entity', async () => {
  const { runs, server, model } = await startRuns(['Paris.'])
  const response = await runs.run({ task: 'The capital of France?', nodeId: 'ask', tools: [] })

  expect(response).toEqual({
    runId: expect.stringMatching(/^run_/),
    status: 'done',
    data: 'Paris.',
    meta: {
      nodeId: 'ask',
      turns: 1,
      tokensUsed: { input: expect.any(Number), output: expect.any(Number) },
      durationMs: expect.any(Number),
      output: 'Paris.',
    },
    errors: [],
    timestamp: expect.any(Number),
  })
  expect(response.meta.tokensUsed.input).toBeGreaterThan(0)
  expect(textsOf(model.requests[0])).toEqual(['The capital of France?'])
  expect((await runs.getStatus(response.runId)).meta).toEqual(response.meta)
  expect((await server.list({ tags: { nodeId: 'ask' } })).entities).toMatchObject([
    { url: `/run/${response.runId}` },
  ])
})

test('messages become the system prompt, the history and the task', async () => {
  const { runs, model } = await startRuns(['Four.'])
  const messages = [
    { role: 'system', content: 'Answer in words.' },
    { role: 'user', content: '1+1?' },
    { role: 'assistant', content: 'Two.' },
    { role: 'user', content: [{ type: 'text', text: '2+2?' }] },
  ]
  expect((await runs.run({ messages, tools: [] })).data).toBe('Four.')
  expect(textsOf(model.requests[0])).toEqual(['1+1?', 'Two.', '2+2?'])
  expect(JSON.stringify(model.requests[0].body.system)).toContain('Answer in words.')
})

test('starting a runId many times is one run, and other options are refused', async () => {
  const { runs, model, server } = await startRuns(['Once.'])
  const options = { task: 'Go.', runId: 'a b%é' }
  const all = await Promise.all([1, 2, 3].map(() => runs.run(options)))
  expect([...all, await runs.run(options)].map(({ data }) => data)).toEqual(Array(4).fill('Once.'))
  await expect(runs.start({ ...options, task: 'Other.' })).rejects.toThrow('other options')

  expect((await server.ask(`/run/${options.runId}`, 'More.')).error.message).toContain('has ended')
  expect(await runs.getStatus(options.runId)).toMatchObject({ status: 'done', data: 'Once.' })
  expect(model.requests).toHaveLength(1)
})

test('data fits the outputSchema, or the run fails', async () => {
  const { runs } = await startRuns(['{"n": 3}', '{"n": "x"}', '{"n": "y"}'])
  const outputSchema = z.object({ n: z.number() })
  expect((await runs.run({ task: 'Count.', outputSchema })).data).toEqual({ n: 3 })
  expect(await runs.run({ task: 'Count.', outputSchema })).toMatchObject({
    status: 'failed',
    data: null,
    meta: { turns: 2 },
    errors: [{ code: 'SCHEMA_VALIDATION_FAILED' }],
  })
})

test('over HTTP, wait says how long to hold the answer, and progress is live', async () => {
  const held = gate()
  const { server } = await startRuns([
    { calls: [{ name: 'glob', args: { pattern: '*' } }] },
    { text: ['Nearly', held.pass, ' done.'] },
  ])
  const started = await server.http('POST', '/v1/runs', { task: 'Go.', runId: 'a' })
  expect(started.status).toBe(202)
  await held.reached
  await expect
    .poll(async () => (await server.http('GET', '/v1/runs/a?wait=5')).body)
    .toMatchObject({
      status: 'running',
      meta: { turns: 2, progress: { currentActivity: 'model', lastTool: 'glob' } },
    })

  const waiting = server.http('POST', '/v1/runs?wait=60000', { task: 'Go.', runId: 'a' })
  held.open()
  expect(await waiting).toMatchObject({ status: 200, body: { data: 'Nearly done.' } })
  expect((await server.http('GET', '/v1/runs/b')).status).toBe(404)
})

describe('a pause', () => {
  test('lasts through a restart, and resume needs the runId and the answer alone', async () => {
    const { runs, server, workingDirectory } = await startRuns([writing('a'), 'Written.'])
    const paused = await runs.run({ task: 'Write.', approval: ['wri*'] })
    expect(paused).toMatchObject({
      status: 'paused',
      data: null,
      meta: {
        pendingToolCall: {
          kind: 'approval',
          toolName: 'write',
          toolUseId: 'a',
          input: { path: 'a' },
        },
      },
    })

    await server.restart()
    const args = { path: 'a', content: 'edited' }
    expect((await runs.resume(paused.runId, { approved: true, args })).data).toBe('Written.')
    expect(readFileSync(join(workingDirectory, 'a'), 'utf8')).toBe('edited')
    await expect(runs.resume(paused.runId, { approved: true })).rejects.toThrow('not paused')
  })

  test('is not ended by an answer to an earlier one, or to that of another run', async () => {
    const script = ({ turns }) => writing(`file${turns.length}`)
    const { runs, server } = await startRuns(script)
    const [first, other] = await Promise.all(
      ['a', 'b'].map((runId) => runs.run({ runId, task: 'Write.', approval: ['write'] })),
    )
    const answer = { approved: true, requestId: first.meta.pendingToolCall.requestId }
    const second = await runs.resume('a', answer)
    expect(second.meta.pendingToolCall.input.path).toBe('file3')
    expect((await runs.resume('a', answer)).meta.pendingToolCall).toEqual(
      second.meta.pendingToolCall,
    )

    const { requestId } = other.meta.pendingToolCall
    await expect(runs.resume('a', { approved: true, requestId })).rejects.toThrow('not of this run')
    const bare = await server.http('POST', '/v1/runs/b/resume?wait=60000', { approved: false })
    expect(bare.body.meta.pendingToolCall.input.path).toBe('file3')
  })

  test('of a worker under the run is a pause of the run', async () => {
    const { runs } = await startRuns([
      { calls: [{ name: 'spawn_worker', args: { initialMessage: 'Write.' } }] },
      writing('a'),
      'I wrote it.',
      'It is written.',
    ])
    const { runId, meta } = await runs.run({ task: 'Delegate.', approval: ['write'] })
    expect(meta.pendingToolCall.entityUrl).toMatch(/^\/worker\//)
    expect((await runs.resume(runId, { approved: true })).data).toBe('It is written.')
  })
})

test("a tool with no code takes its result from resume, and one with code runs in the caller's process", async () => {
  const { runs, model } = await startRuns(forecaster)
  const { runId, meta } = await runs.run({ task: 'Weather?', tools: [weather] })
  expect(meta.pendingToolCall).toMatchObject({ kind: 'tool', input: { city: 'Zürich' } })
  expect((await runs.resume(runId, { result: 'wet' })).data).toBe('It is wet.')
  expect(model.requests[0].body.tools.map(({ name }) => name)).toEqual(['weather'])

  const withCode = (execute) => runs.run({ task: 'Weather?', tools: [{ ...weather, execute }] })
  expect((await withCode((_id, { city }) => `dry in ${city}`)).data).toBe('It is dry in Zürich.')
  expect((await withCode(() => Promise.reject(new Error('unknown')))).data).toBe('It is unknown.')
  expect(JSON.stringify(model.requests.at(-1).body)).toContain('"is_error":true')
})

test('a cancel is failed with CANCELLED, and changes nothing of a run that has ended', async () => {
  const held = gate()
  const { runs } = await startRuns([{ text: ['So', held.pass] }, 'Done.'])
  const { runId } = await runs.start({ task: 'Go.' })
  await held.reached
  expect((await runs.waitFor(runId, { timeout: 1 })).status).toBe('running')
  const cancelled = { status: 'failed', errors: [{ code: 'CANCELLED' }] }
  expect(await runs.cancel(runId)).toMatchObject(cancelled)
  expect(await runs.waitFor(runId)).toMatchObject(cancelled)

  const done = await runs.run({ task: 'Go.' })
  expect(await runs.cancel(done.runId)).toMatchObject({ status: 'done', data: 'Done.' })
})

test('a failed run can be retried like any entity', async () => {
  const { runs, server } = await startRuns([{ status: 401 }, 'Better.'])
  expect((await runs.run({ task: 'Go.', runId: 'a' })).errors).toMatchObject([{ code: 'ERR_AUTH' }])
  await server.retry('/run/a')
  expect((await runs.waitFor('a')).data).toBe('Better.')
})

test('skills bring their tool', async () => {
  const { runs, model } = await startRuns([
    { calls: [{ name: 'skill_page', args: { skill: 'haiku' } }] },
    'Done.',
  ])
  const skills = [{ name: 'haiku', description: 'For poems.', body: 'Five, seven, five.' }]
  await runs.run({ task: 'A poem.', tools: [], skills })
  expect(model.requests[1].last.text).toContain('Five, seven, five.')
})

test('bad options are refused with their cause, and nothing is stored', async () => {
  const { server } = await startRuns([])
  const webhook = { url: (await startReceiver()).url }
  for (const [body, cause] of [
    [{}, 'either "task" or "messages"'],
    [{ task: ' ' }, 'The task is empty'],
    [{ task: 'a', messages: [{ role: 'user', content: 'b' }] }, 'either "task" or "messages"'],
    [{ messages: [{ role: 'assistant', content: 'b' }] }, "must be the user's"],
    [{ messages: [{ role: 'user', content: [{ type: 'song' }] }] }, 'a role and content'],
    [{ task: 'a', maxturns: 1 }, 'Did you mean "maxTurns"'],
    [{ task: 'a', tools: ['raed'], webhook }, 'Did you mean "read"'],
    [{ task: 'a', tools: [{ name: 'a b' }] }, 'models refuse'],
    [{ task: 'a', tools: ['read', { name: 'read' }] }, 'given twice'],
    [{ task: 'a', runTimeout: 'soon' }, 'runTimeout'],
    [{ task: 'a', runId: 'a/b' }, 'not an entity id'],
    [{ task: 'a', tags: { webhook: 'x' } }, 'is taken'],
    [{ task: 'a', webhook: { url: webhook.url.replace('http', 'ftp') } }, 'http://'],
    [{ task: 'a', webhook: { ...webhook, secret: 'hunter2' } }, 'whsec_'],
    [{ task: 'a', webhook: { ...webhook, events: ['ended'] } }, 'events'],
    [{ task: 'a', webhook: { ...webhook, headers: { 'Webhook-Id': 'x' } } }, 'Leave it out'],
    [{ task: 'a', webhook: { ...webhook, headers: { a: 'hunter2\nb: c' } } }, 'cannot be sent'],
  ]) {
    const { status, body: answer } = await server.http('POST', '/v1/runs', body)
    expect([status, answer.error.message]).toEqual([400, expect.stringContaining(cause)])
    expect(answer.error.message).not.toContain('hunter2')
  }
  expect((await server.list()).entities).toEqual([])
})

test('in process, runs need no port, and outlive it if they have a folder', async () => {
  await useModel(forecaster)
  const memory = await openRuns()
  const tools = [{ ...weather, execute: () => 'mild' }]
  expect((await memory.run({ task: 'Weather?', tools })).data).toBe('It is mild.')
  await memory.close()

  const dataDir = scratchFolder()
  const before = await openRuns({ dataDir })
  const { runId } = await before.run({ task: 'Weather?', tools: [weather] })
  await before.close()
  const after = await openRuns({ dataDir })
  expect((await after.resume(runId, { result: 'cold' })).data).toBe('It is cold.')
  await after.close()
})
