import { once } from 'node:events'
import { createServer } from 'node:http'
import { expect, onTestFinished, test } from 'vitest'
import { createProgram } from '../../cli/program.js'
import { readDoc } from '../support/docs.js'
import { agents, callAgents, command, fixture, launch, startProcess } from '../support/processes.js'

const config = fixture('app.config.ts')

function* walk(parent, path = []) {
  yield { path, described: parent }
  for (const each of parent.commands)
    if (!each.name().startsWith('__')) yield* walk(each, [...path, each.name()])
}

const commands = [...walk(createProgram())]

test('every --help has an example, which that command accepts', async () => {
  expect(commands.length).toBeGreaterThan(40)
  for (const { path } of commands) {
    const { code, stdout } = await callAgents([...path, '--help'])
    const example = /\nExample:\n {2}agents ([^>\n]+)/.exec(stdout)?.[1] ?? ''
    expect([code, example]).toEqual([0, expect.stringMatching(`^(?=.)${path.join(' ')}`)])

    const program = createProgram()
    for (const { described } of walk(program)) described.action(() => {})
    await program.parseAsync(example.match(/"[^"]*"|\S+/g), { from: 'user' })
  }
})

test('the manual has every command', () => {
  const page = readDoc('docs/cli.md')
  const names = commands.filter(({ path }) => path.length === 1).map(({ path }) => path[0])
  expect(names.filter((name) => !new RegExp(`\`${name}[ \`]`).test(page))).toEqual([])
})

test('a mistyped entity, type or subcommand gets a suggestion', async () => {
  const { run } = await startProcess(config)
  await run('spawn', 'counter/visits')
  await run('spawn', 'counter/a')
  const entity = /^error: No entity \/counter\/vists\. Did you mean "\/counter\/visits"\?/
  const cases = [
    ...[
      'inspect',
      'observe',
      'kill',
      'cancel',
      'pause',
      'resume',
      'retry',
      'fork',
      'requests',
      'schedules',
    ].map((name) => [[name, 'counter/vists'], entity]),
    [['send', '/counter/vists', 'hi'], entity],
    [['send', 'counter/vists', 'hi'], /"\? Add --spawn to create it/],
    [['send', 'counter/b', 'hi'], /No entity \/counter\/b\. Add --spawn to create it/],
    [['inspect', 'counter/A'], /Did you mean "\/counter\/a"\? Create it with/],
    [['ps', '--parent', 'counter/vists'], entity],
    [['inspect', 'conter/visits'], /Did you mean "counter"\?/],
    [['ps', '--type', 'conter'], /Did you mean "counter"\?/],
    [['inspect', 'counter/nothing-like-it'], /Create it with "agents spawn"/],
    [['types', 'inspcet', 'chat'], /unknown command 'inspcet'\. Did you mean "inspect"\?/],
    [['mcp', 'tols'], /Did you mean "tools"\?/],
    [['token', 'craete'], /Did you mean create\?/],
    [['mcp', 'enable', 'a', 'b'], /too many arguments/],
  ]
  for (const [args, message] of cases)
    expect((await run(...args)).stderr, args.join(' ')).toMatch(message)
})

test('every command takes an entity without its first slash', async () => {
  const { run } = await startProcess(config)
  const says = async (...args) => (await run(...args)).stdout
  expect(await says('spawn', 'counter/a')).toBe('Spawned /counter/a\n')
  expect(await says('send', 'counter/a', 'hi', '--wait')).toBe('1\n')
  expect(await says('fork', 'counter/a', 'counter/b')).toBe('/counter/b\n')
  expect(await says('pause', 'counter/a')).toBe('Paused /counter/a\n')
  expect(await says('resume', 'counter/a')).toBe('Resumed /counter/a\n')
  expect(await says('inspect', 'counter/a')).toContain('/counter/a')
  expect(await says('observe', 'counter/a', '--no-follow')).toContain('reply')
  expect(await run('ps', '--parent', 'counter/a')).toMatchObject({ code: 0 })

  await run('send', 'gate/a', 'hi', '--spawn')
  await expect.poll(() => says('requests', 'gate/a')).toContain('/gate/a')
  expect(await says('schedules', 'gate/a')).toContain('review')
  expect(await says('cancel', 'gate/a')).toContain('/gate/a')
  expect(await says('kill', 'gate/a')).toContain('/gate/a')
})

function inTerminal(args, env) {
  const pretend = 'process.stdout.isTTY = process.stderr.isTTY = true'
  const flags = ['--import', `data:text/javascript,${pretend}`]
  return launch(process.execPath, [...flags, command, ...args], {
    env: { TERM: 'xterm', NO_COLOR: '', ...env },
  })
}

test('a wait shows progress on a terminal and clears it, and shows none in a pipe', async () => {
  const server = await startProcess(config)
  const piped = server.launch(['send', 'gate/piped', 'hi', '--spawn', '--wait'])
  const shown = inTerminal(['send', 'gate/a', 'hi', '--spawn', '--wait'], {
    AGENTS_URL: server.url,
  })
  await expect.poll(() => shown.output.stderr).toMatch(/\r. Waiting for gate\/a \(1s\)/)

  const open = async () => JSON.parse((await server.run('requests', '--json')).stdout)
  await expect.poll(open).toHaveLength(2)
  for (const { id } of await open()) await server.run('approve', id)
  expect((await shown.ended).stderr.endsWith('\r\x1b[K')).toBe(true)
  expect(await piped.ended).toMatchObject({ code: 0, stderr: '' })
})

test('a terminal gets colours unless NO_COLOR is set, and a closed pipe is no failure', async () => {
  const server = await startProcess(config)
  const listing = async (NO_COLOR) =>
    (await inTerminal(['types'], { AGENTS_URL: server.url, NO_COLOR }).ended).stdout
  expect(await listing('')).toContain('\x1b[')
  expect(await listing('1')).toMatch(/^TYPE/)

  for (const args of [['types'], ['--help'], ['completion', 'zsh']]) {
    const { child, ended } = server.launch(args)
    child.stdout.destroy()
    expect(await ended).toMatchObject({ code: 0, stderr: '' })
  }
})

test('a plain command loads neither the live client nor the global fetch', async () => {
  const { url } = await startProcess(config)
  const probe = 'process.on("exit", () => console.log(process.moduleLoadList.join()))'
  for (const args of [['ps'], ['send', 'counter/a', 'hi', '--spawn', '--wait']]) {
    const all = ['--import', `data:text/javascript,${probe}`, command, ...args, '--url', url]
    const { code, stdout, stderr } = await launch(process.execPath, all, {
      env: { NODE_DEBUG: 'esm' },
    }).ended
    const packages = new Set(stderr.match(/(?<=node_modules\/)[@\w-]+(?=\/)/g))
    expect([code, [...packages].sort()]).toEqual([
      0,
      ['commander', 'fastest-levenshtein', 'picocolors'],
    ])
    expect(stdout).toContain('NativeModule http')
    expect(stdout).not.toContain('undici')
  }
})

test('a redirect in front of the server is followed', async () => {
  const { url } = await startProcess(config)
  const front = createServer((request, response) =>
    response.writeHead(308, { location: url + request.url }).end(),
  )
  await once(front.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => front.close().closeAllConnections())

  const address = `127.0.0.1:${front.address().port}`
  expect(
    (await agents(['send', 'counter/a', 'hi', '--spawn', '--wait', '--url', address])).stdout,
  ).toBe('1\n')
})
