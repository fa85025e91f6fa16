import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { scratchFolder } from '../support/folders.js'
import { startModelServer } from '../support/model-server/index.js'
import { fixture, startProcess } from '../support/processes.js'
import { gate } from '../support/runtimes.js'

const start = (options?) => startProcess(fixture('app.config.ts'), options)

test('a counter is spawned, sent to, listed, inspected, observed and killed', async () => {
  const { run } = await start()
  expect((await run('types')).stdout).toMatch(/^counter +Counts its messages/m)
  expect(
    JSON.parse((await run('types', 'inspect', 'order')).stdout).inboxSchemas.place.required,
  ).toEqual(['cents'])

  expect(await run('spawn', 'counter/a', '--tag', 'team=red', '--message', 'one')).toMatchObject({
    code: 0,
    stdout: 'Spawned /counter/a\n',
  })
  await expect.poll(async () => (await run('ps')).stdout).toContain('idle')
  expect(await run('send', '/counter/a', 'and', 'two', '--wait')).toMatchObject({
    code: 0,
    stdout: '2\n',
    stderr: '',
  })
  expect((await run('ps')).stdout).toMatch(/^\/counter\/a +idle +0 +\d+s ago +team=red$/m)
  expect(JSON.parse((await run('ps', '--status', 'running', '--json')).stdout)).toEqual([])
  expect((await run('inspect', '/counter/a')).stdout).toContain('{"key":"n","value":2}')
  expect((await run('observe', '/counter/a', '--no-follow')).stdout).toMatch(
    /message user: and two\n.* state .*\n.* reply +2\n$/,
  )

  const lines = async (...flags) =>
    (await run('observe', '/counter/a', '--json', '--no-follow', ...flags)).stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line))
  const events = await lines()
  expect(await lines('--from', events[2].headers.offset)).toEqual(events.slice(3))

  expect((await run('kill', '/counter/a')).stdout).toBe('Stopped /counter/a\n')
  expect((await run('observe', '/counter/a')).stdout).toMatch(/stopped killed\n$/)
})

test('a chat calls its tool, and its text appears as it streams', async () => {
  const rest = gate()
  const model = await startModelServer([
    { calls: [{ name: 'calculate', args: { left: 6, operator: '*', right: 7 } }] },
    { text: ['The answer', rest.pass, ' is 42.'] },
  ])
  const server = await start({ env: model.env })
  await server.run('spawn', '/chat/a')
  const observer = server.launch(['observe', '/chat/a'])
  const sending = server.run('send', '/chat/a', 'What is 6 times 7?', '--wait')

  await observer.printed(/result +calculate: 42\n.* agent +The answer$/)
  rest.open()
  await observer.printed(/The answer is 42\.\n$/)
  expect(await sending).toMatchObject({ code: 0, stdout: 'The answer is 42.\n' })
})

test('--wait exits with 1 when the handler fails', async () => {
  const { run } = await start()
  expect(await run('send', '/echo/a', 'throw', '--spawn', '--wait')).toMatchObject({
    code: 1,
    stdout: '',
    stderr: 'error: As you asked\n',
  })
})

test('a message can come from standard input, and JSON from a file as Windows saves it', async () => {
  const server = await start()
  const piped = server.launch(['send', '/echo/a', '-', '--spawn', '--wait'], {
    input: 'two\nlines\n',
  })
  expect((await piped.ended).stdout).toBe('two\nlines\n')

  const file = join(scratchFolder(), 'payload.json')
  writeFileSync(file, '\uFEFF{\r\n"name": "Zoë"\r\n}\r\n', 'utf16le')
  expect((await server.run('send', '/echo/a', `@${file}`, '--json', '--wait')).stdout).toBe(
    '{"name":"Zoë"}\n',
  )
})

test('no escape sequence reaches the terminal', async () => {
  const { run } = await start()
  const hostile = '\u001b[2J\u009b31m\u0007\rover'
  await run('spawn', '/echo/a', '--tag', `k=${hostile}`, '--args', JSON.stringify({ hostile }))
  const commands = [
    ['send', '/echo/a', hostile, '--wait'],
    ['ps'],
    ['inspect', '/echo/a'],
    ['observe', '/echo/a', '--no-follow'],
    ['observe', '/echo/a', '--no-follow', '--json'],
  ]

  for (const args of commands) {
    const { stdout } = await run(...args)
    expect(stdout).toContain('over')
    expect(stdout).not.toMatch(/[^\P{Cc}\n]/u)
  }
})

test('SIGTERM stops the server cleanly, and an observer carries on after it', async () => {
  const server = await start()
  await server.run('send', '/counter/a', 'one', '--spawn', '--wait')
  const observer = server.launch(['observe', '/counter/a'])
  await observer.printed(/reply +1/)

  expect((await server.process.kill('SIGTERM')).code).toBe(0)
  await server.start()
  await server.run('send', '/counter/a', 'two')
  await observer.printed(/reply +2/)
  expect(observer.output.stdout.match(/reply/g)).toHaveLength(2)
})

test('requests are listed and answered, and an entity is paused, cancelled, retried and forked', async () => {
  const { run } = await start()
  const out = async (...args) => {
    const { stdout, stderr } = await run(...args)
    return stdout + stderr
  }
  const openRequest = async () => {
    await expect
      .poll(() => out('requests'))
      .toMatch(/^req-\S+ +\/gate\/a +approval +\{"text":"ship"\}$/m)
    return JSON.parse(await out('requests', '/gate/a', '--json'))[0].id
  }

  const first = (await out('send', '/gate/a', 'ship', '--spawn')).trim()
  await run('deny', await openRequest(), 'not', 'today')
  await run('send', '/gate/a', 'ship')
  await run('approve', await openRequest())
  await run('send', '/gate/a', 'ship')
  await openRequest()
  expect(await out('cancel', '/gate/a')).toBe('Cancelled the work of /gate/a\n')
  expect(JSON.parse(await out('inspect', '/gate/a', '--json')).state.outcomes).toMatchObject([
    { result: { approved: false, reason: 'not today' } },
    { result: { approved: true } },
    { status: 'cancelled' },
  ])
  expect(await out('observe', '/gate/a', '--no-follow')).toMatch(
    /req-\S+ denied \{"reason":"not today"\}\n[^]*req-\S+ approved\n[^]*req-\S+ cancelled\n/,
  )

  expect(await out('schedules')).toMatch(/^\/gate\/a +review +0 9 1 1 \* UTC +\d{4}-01-01T09:00/m)
  expect(await out('fork', '/gate/a', '/gate/b', '--at', first)).toBe('/gate/b\n')
  expect([await out('pause', '/gate/b'), await out('resume', '/gate/b')]).toEqual([
    'Paused /gate/b\n',
    'Resumed /gate/b\n',
  ])
  expect(await out('send', '/echo/a', 'throw', '--spawn', '--after', '10ms', '--wait')).toBe(
    'error: As you asked\n',
  )
  expect(await out('retry', '/echo/a', '--wait')).toBe('error: As you asked\n')
})
