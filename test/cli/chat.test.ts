import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { Type } from '@sinclair/typebox'
import { expect, onTestFinished, test } from 'vitest'
import { createAgentsClient, entity } from 'wakelog'
import { Questions } from '../../cli/chat/questions.js'
import { agentType, calling, resultsOf, startAgent, textsOf, tool } from '../support/agents.js'
import { startModelServer } from '../support/model-server/index.js'
import { agents, command } from '../support/processes.js'
import { count, gate, onMessage, range, startServer } from '../support/runtimes.js'

const onServer = { start: startServer }

const pipe = (server, url, lines, ...flags) =>
  agents(['chat', url, '--url', server.url, ...flags], { input: lines.join('\r\n') })

/** The command with streams that pass for a terminal's, so that it reads keys and draws a prompt. */
function type(server, url) {
  const pretend =
    'process.stdin.isTTY = true; Object.assign(process.stdout, { isTTY: true, columns: 80 })'
  const args = [
    '--import',
    `data:text/javascript,${pretend}`,
    command,
    'chat',
    url,
    '--url',
    server.url,
  ]
  const child = spawn(process.execPath, args, { env: { ...process.env, NO_COLOR: '1' } })
  onTestFinished(() => void child.kill('SIGKILL'))
  let output = ''
  child.stdout.setEncoding('utf8').on('data', (text) => (output += text))
  return {
    ended: once(child, 'close').then(([code]) => code),
    keys: (keys) => ((output = ''), child.stdin.write(keys)),
    shows: (text) => expect.poll(() => output).toContain(text),
  }
}

test('piped lines take turns, and approve, edit and deny calls', async () => {
  const paid = []
  const parameters = Type.Object({ cents: Type.Integer() })
  const pay = tool('pay', (_, { cents }) => (paid.push(cents), 'Paid.'), {
    parameters,
    needsApproval: true,
  })
  const calls = [1, 2, 3].map((cents) => ({ name: 'pay', args: { cents } }))
  const script = [{ calls }, { text: ['All', ' done.\n\x1b[2J? y'] }, 'Noted.']
  const { runtime, model } = await startAgent('messages', script, { tools: [pay] }, onServer)

  const lines = ['Pay.', 'yes, but use staging', 'y', 'e {"cents": 20}', 'n not today']
  const { code, stdout, stderr } = await pipe(runtime, '/agent/a', lines)
  expect([code, stderr]).toEqual([0, ''])
  expect(paid).toEqual([1, 20])
  expect(resultsOf(model.requests[1])[2].text).toContain('not today')
  expect(stdout.match(/^\? \/agent\/a wants to call pay$/gm)).toHaveLength(3)
  expect(stdout).toContain('● pay {"cents":1}\n  ↳ Paid.\n')
  expect(stdout).toContain('\n  All done.\n  \\u001b[2J? y\n')
  expect(stdout).toMatch(/user › yes, but use staging\n[^]* {2}Noted\.\n$/)
})

test('it shows the earlier turns and plain replies, and a failure ends a pipe with 1', async () => {
  let failures = 1
  const inboxSchemas = { say: Type.Object({ text: Type.String() }) }
  const handle = (ctx, { text }) => {
    if (text === 'bad' && failures-- > 0) throw new Error('Broken.')
    return count(ctx, 'n', ctx.args.by)
  }
  const server = await startServer({ counter: onMessage(handle, { inboxSchemas }) })
  expect(await pipe(server, '/counter/a', ['\uFEFFone', ''], '--args', '{"by":2}')).toMatchObject({
    code: 0,
    stdout: 'user › one\n  2\n',
  })

  const { code, stdout } = await pipe(server, '/counter/a', [
    'bad',
    '/retry',
    '/json {',
    '/some/path',
    '/quit',
    'never',
  ])
  expect(code).toBe(1)
  expect(stdout).toMatch(
    /^user › one\n {2}2\nuser › bad\n✗ Broken.\n {2}4\n✗ The payload is not valid JSON.*\nuser › \/some\/path\n {2}6\n$/,
  )
  expect(await pipe(server, '/countr/a', [])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Did you mean "counter"'),
  })
})

test("a descendant's request is asked inline", async () => {
  const model = await startModelServer([calling('drop'), 'Dropped.'])
  const server = await startServer({
    parent: async (ctx) =>
      (await (await ctx.spawn('child', 'c', {}, { initialMessage: 'Go.' })).text())[0],
    child: agentType({
      ...model.config(),
      tools: [tool('drop', () => 1, { needsApproval: true })],
    }),
  })
  const { stdout } = await pipe(server, '/parent/a', ['go', 'Y'])
  expect(stdout).toMatch(/\? \/child\/c wants to call drop\n[^]*\n {2}Dropped\.\n$/)
})

test('in a terminal it streams, outlasts a restart, and Ctrl-C cancels, then clears, then leaves', async () => {
  const script = [{ text: ['Half', gate().pass] }, 'Back.']
  const { runtime, model, rows } = await startAgent('messages', script, {}, onServer)
  const { keys, shows, ended } = type(runtime, '/agent/a')
  await shows('› ')
  keys('Go.\r')
  await shows('  Half\n')

  keys('\x03')
  await shows('■ Cancelled.')
  await model.requests[0].closed
  await runtime.stop()
  await shows('The connection is lost.')
  await runtime.start()
  await shows('Connected again.')

  keys('mistake\x03Two\rlines.\r')
  await shows('Back.')
  expect((await rows('inbox')).map(({ payload }) => payload.text)).toEqual(['Go.', 'Two\nlines.'])
  await expect.poll(async () => (await runtime.get('/agent/a')).status).toBe('idle')
  keys('\x03')
  expect(await ended).toBe(0)
})

test('it says who has answered its question from elsewhere', async () => {
  const server = await startServer({ refund: (ctx) => ctx.request('approval', { cents: 5 }) })
  await server.post('/refund/a', 'Refund.')
  const chat = type(server, '/refund/a')
  await chat.shows('wants an approval')

  const { token } = await server.createToken({ subject: 'lead', scopes: ['approve'] })
  const lead = createAgentsClient({ baseUrl: server.url, token })
  await lead.answer((await server.requests())[0].id, { approved: true })
  await chat.shows('· The request was approved by lead.')
})

test('it edits, regenerates and rewinds, past what it has shown, and sets the title', async () => {
  const script = (request, index) => `${index}: ${textsOf(request).length}`
  const { runtime, model, say } = await startAgent('messages', script, {}, onServer)
  for (const number of range(7)) await say(`Old ${number}`)
  const attachments = [{ data: btoa('a,b'), mimeType: 'text/csv' }]
  await runtime.call('/agent/a', { text: 'Porto', attachments })

  const lines = ['/edit Lisbon', '/regenerate', '/rewind 7', 'Next', '/title', '/title Trip']
  const { code, stdout } = await pipe(runtime, '/agent/a', lines)
  expect(code).toBe(0)
  const [edit, again, next] = model.requests.slice(8).map((request) => textsOf(request).join())
  expect([edit, again]).toEqual(Array(2).fill(expect.stringMatching(/6: \d+,Lisbon[^]*\na,b\n/)))
  expect(next).toBe('Old 0,0: 1,Next')
  expect(stdout).toMatch(
    /· Back to before: Porto\nuser › Lisbon\n {2}8: \d+\n· Back to before: Lisbon\nuser › Lisbon\n {2}9: \d+\n· Back to before: an earlier message\nuser › Next\n {2}10: 3\n· It has no title.\n· Title: Trip\n$/,
  )
  expect((await runtime.get('/agent/a')).tags).toEqual({ title: 'Trip' })

  const mistakes = ['/rewind 3', '/rewind all', '/edit', '/withdraw', '/approve', '/help']
  const refused = await pipe(runtime, '/agent/a', mistakes)
  expect(refused.code).toBe(1)
  expect(refused.stdout).toMatch(
    /^user › Old 0\n.*\nuser › Next\n.*\n✗ .*only 2.\n✗ .*like \/rewind 2.\n✗ Give the new text.*\n✗ No message is queued.*\n✗ No such approval.*\n[^]*\/regenerate/,
  )
})

test('it withdraws a message that is queued', async () => {
  const server = await startServer({ refund: (ctx) => ctx.request('approval').then(() => 'Paid.') })
  const { code, stdout } = await pipe(server, '/refund/a', ['First', 'Second', '/withdraw', 'y'])
  expect(code).toBe(0)
  expect(stdout).toMatch(/· Withdrawn: Second\n {2}Paid.\n$/)
  expect(await server.requests()).toEqual([])
})

test('a request that has ended is not asked again from a list that is behind', async () => {
  const server = await startServer({ refund: (ctx) => ctx.request('approval').then(() => 'Paid.') })
  const client = createAgentsClient({ baseUrl: server.url })
  await server.spawn('/refund/a', { initialMessage: 'Pay.' })
  await expect.poll(() => server.requests()).toHaveLength(1)
  const behind = await server.requests()
  const view = await client.observe(entity('/refund/a'))
  onTestFinished(() => view.close())
  const questions = new Questions('/refund/a', view)
  expect(questions.update(behind)).toHaveLength(1)

  await server.answer(behind[0].id, { approved: true })
  await expect.poll(() => view.collections.outcomes.toArray.at(-1).status).toBe('completed')
  expect(questions.update(behind)).toEqual([])
  expect(questions.asked).toBeUndefined()
})

test('it takes messages while background approvals are open, and only a command answers one', async () => {
  const paid = []
  const pay = tool('pay', (_, { cents }) => (paid.push(cents), 'Paid.'), {
    parameters: Type.Object({ cents: Type.Integer() }),
    needsApproval: true,
  })
  const script = ({ last }) => {
    const cents = Number(/^Pay (\d+)/.exec(last.text)?.[1])
    return cents ? { calls: [{ name: 'pay', args: { cents } }] } : 'Anything else?'
  }
  const config = { tools: [pay], approvalMode: 'background' }
  const { runtime, rows, say } = await startAgent('messages', script, config, onServer)

  const lines = [
    'Pay 1',
    'yes',
    '/approve',
    'Pay 2',
    'Pay 3',
    'no',
    '/approve',
    '/deny #3 too much',
  ]
  const { stdout } = await pipe(runtime, '/agent/a', lines)
  expect(paid).toEqual([1])
  expect((await rows('inbox')).map(({ payload }) => payload.text)).toEqual(
    lines.filter((line) => !line.startsWith('/')),
  )
  expect(stdout).not.toContain('Queued.')
  expect(stdout).toContain('● pay {"cents":1}\n  ↳ Paid.\n')
  expect(stdout).toContain('✗ Say which: /approve #2 or /approve #3.')
  expect(stdout).toMatch(/· Woken: a request was denied\n[^]* {2}Anything else\?\n$/)

  // The one that is left is by now older than the wakes that are shown.
  for (const number of range(6)) await say(`Later ${number}`)
  expect((await pipe(runtime, '/agent/a', ['y', '/approve {"cents": 20}'])).code).toBe(0)
  expect(paid).toEqual([1, 20])
})
