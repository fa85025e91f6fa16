import { describe, expect, test } from 'vitest'
import { createAgentsClient, WakelogError } from 'wakelog'
import { calling, resultsOf, startAgent, textsOf, tool } from '../../support/agents.js'
import { formats, startModelServer } from '../../support/model-server/index.js'
import { databaseOfProject } from '../../support/postgres.js'
import { fixture, startProcess } from '../../support/processes.js'
import { gate, never, range } from '../../support/runtimes.js'
import { interceptedStore, mentions } from '../../support/stores.js'

describe.each(formats)('over %s', (format) => {
  test('a cancel closes the request, and keeps the text that was shown', async () => {
    const rest = gate()
    const shown = range(20).map((n) => `${n} `)
    const { runtime, model, post, outcome, rows, say } = await startAgent(format, [
      { text: [...shown, rest.pass, 'late'] },
      'Hello.',
    ])
    const id = await post('Count')
    const deltas = async () => (
      runtime.clock.jump(30),
      (await rows('textDeltas')).map(({ delta }) => delta).join('')
    )
    await expect.poll(deltas).toBe(shown.join(''))

    await runtime.cancel('/agent/a')
    await model.requests[0].closed
    rest.open()
    await runtime.restart()
    await say('Hi')

    expect(await outcome(id)).toMatchObject({ status: 'cancelled', error: { code: 'CANCELLED' } })
    expect(await rows('runs')).toMatchObject([{ status: 'cancelled' }, { status: 'completed' }])
    expect(await rows('texts')).toMatchObject([
      { status: 'interrupted', text: shown.join('') },
      { text: 'Hello.' },
    ])
  })

  test('a cancel after an approval ends the reply that follows it', async () => {
    const replying = gate()
    const tools = [tool('pay', () => 'Paid', { needsApproval: true })]
    const { runtime, model, post, rows } = await startAgent(
      format,
      [calling('pay'), { text: ['I', replying.pass] }],
      { tools },
    )
    await post('Pay')
    await runtime.settle()
    await runtime.answer((await runtime.requests())[0].id, { approved: true })
    await replying.reached
    await runtime.cancel('/agent/a')

    await model.requests[1].closed
    expect(await rows('runs')).toMatchObject([{ status: 'cancelled' }])
  })

  test('a cancel with one of three calls done leaves one real result and two interrupted', async () => {
    const tools = [
      tool('quick', () => 'Done', { concurrencySafe: true }),
      tool('slow', never, { concurrencySafe: true }),
    ]
    const { runtime, model, post, rows, say } = await startAgent(
      format,
      [calling('slow', 'quick', 'slow'), 'Ok.'],
      { tools },
    )
    await post('Go')
    await expect.poll(async () => (await rows('toolCalls'))[1]?.status).toBe('completed')
    await runtime.cancel('/agent/a')
    await say('go on')

    expect(
      resultsOf(model.requests[1]).map(({ text }) => /Done|Interrupted/.exec(text)[0]),
    ).toEqual(['Interrupted', 'Done', 'Interrupted'])
  })

  test('a steering message that comes during the last reply is answered in the same run', async () => {
    const replying = gate()
    const { model, post, outcome, rows, say } = await startAgent(format, [
      { text: [replying.pass, 'Red.'] },
      'Blue.',
      'Bye.',
    ])
    const first = await post('A colour?')
    await replying.reached
    const steer = await post('Not red', { mode: 'steer' })
    replying.open()

    expect([(await outcome(first)).text, (await outcome(steer)).text]).toEqual(['Blue.', 'Blue.'])
    expect(await rows('runs')).toHaveLength(1)
    await say('Bye')
    expect(textsOf(model.requests[2])).toEqual(['A colour?', 'Red.', 'Not red', 'Blue.', 'Bye'])
  })
})

test('a steering message with no run to join is an ordinary message', async () => {
  const { model, post, outcome } = await startAgent('messages', ['Hello.'])
  expect((await outcome(await post('Hi', { mode: 'steer' }))).text).toBe('Hello.')
  expect(textsOf(model.requests[0])).toEqual(['Hi'])
})

test('after a SIGKILL in the middle of a reply, the run goes on with no new message', async () => {
  const model = await startModelServer([{ text: [...'0123456789', never] }, 'Whole.'])
  const env = { ...model.env, DATABASE_URL: databaseOfProject() }
  const server = await startProcess(fixture('app.config.ts'), { env })
  const client = createAgentsClient({ baseUrl: server.url })
  const { id } = await client.send('/chat/a', { text: 'Count' }, { spawn: true })
  const deltas = async () =>
    (await client.state('/chat/a')).textDeltas?.map(({ delta }) => delta).join('')
  await expect.poll(deltas).toBe('0123456789')
  await server.crash()

  expect((await client.outcome('/chat/a', id)).text).toBe('Whole.')
  expect(await client.state('/chat/a')).toMatchObject({
    runs: [{ status: 'completed' }],
    texts: [{ status: 'interrupted' }, { status: 'completed' }],
  })
})

test.each([
  ['before it commits', false],
  ['after it commits, with the reply lost', true],
])(
  "a tool runs once, and has one result, when that result's write fails %s",
  async (_, commits) => {
    let failures = 0
    let runs = 0
    const store = interceptedStore(async (writes, commit) => {
      if (!mentions(writes, 'Receipt') || failures++ > 0) return commit()
      if (commits) await commit()
      throw new WakelogError('STORE_FAILED', 'The connection broke.')
    })
    const tools = [tool('pay', () => `Receipt ${++runs}`)]
    const { say, runtime } = await startAgent(
      'messages',
      [calling('pay'), 'Paid.'],
      { tools },
      { store },
    )

    expect([(await say('Pay')).text, runs, failures > 0]).toEqual(['Paid.', 1, true])
    const log = await runtime.log('/agent/a')
    expect(log.filter(({ type, value }) => type === 'tool_call' && value.result)).toHaveLength(1)
  },
)
