import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import Database from 'better-sqlite3'
import { expect, test } from 'vitest'
import { scratchFolder } from '../support/folders.js'
import { agents, fixture, launchAgents, startProcess } from '../support/processes.js'

const config = fixture('app.config.ts')

function expectOneLine({ code, stdout, stderr }, message, exitCode = 1) {
  expect({ code, stdout, lines: stderr.split('\n') }).toEqual({
    code: exitCode,
    stdout: '',
    lines: [expect.stringMatching(message), ''],
  })
}

test('what a running server refuses is one line, and stores nothing', async () => {
  const { run } = await startProcess(config)
  const cases = [
    [
      ['spawn', '/caht/a'],
      /^error: No entity type "caht"\. Did you mean "chat"\? Run "agents types"\.$/,
    ],
    [['send', '/caht/a', 'hi'], /Did you mean "chat"/],
    [['spawn', 'chat'], /"chat" is not an entity URL\. Write \/type\/id/],
    [['spawn', '/chat/a', '--args', '{name: 1}'], /--args is not valid JSON/],
    [['spawn', '/chat/a', '--args', '[]'], /must be a JSON object/],
    [['send', '/chat/a', 'Hi', '--priority', 'high'], /--priority is "high". Give a whole number/],
    [['spawn', '/chat/a', '--tag', 'red'], /Write key=value/],
    [['spawn', `/chat/${'x'.repeat(257)}`], /limits\.idLength/],
    [['send', '/chat/nobody', 'hi'], /No entity \/chat\/nobody\. Add --spawn to create it/],
    [
      ['send', '/order/a', '{"cents": "ten"}', '--json', '--spawn'],
      /cents: expected "integer", got string/,
    ],
    [['observe', '/chat/nobody'], /No entity/],
  ]
  for (const [args, message] of cases) expectOneLine(await run(...args), message)
  expect((await run('ps', '--json')).stdout).toBe('[]\n')
})

test('a mistyped command or flag is a usage error', async () => {
  expectOneLine(await agents(['spwan', '/chat/a']), /Did you mean spawn\?/, 2)
  expectOneLine(await agents(['start', '--port', 'http']), /0 to 65535/, 2)
})

test('with no server running, a command says how to start one', async () => {
  const server = await startProcess(config)
  await server.process.kill()
  expectOneLine(
    await server.run('ps'),
    /No server answers at http:\/\/127\.0\.0\.1:\d+.* "agents start"/,
  )
})

test('a port or a data folder in use is refused', async () => {
  const { url, dataDir } = await startProcess(config)
  expectOneLine(
    await agents(['start', config, '--port', new URL(url).port, '--data', scratchFolder()]),
    /is in use.*--port/,
  )
  expectOneLine(
    await agents(['start', config, '--port', '0', '--data', dataDir]),
    /in use by another process.*--data/,
  )
})

test('data from a newer version is refused', async () => {
  const dataDir = scratchFolder()
  new Database(join(dataDir, 'wakelog.db')).exec('PRAGMA user_version = 99').close()
  expectOneLine(
    await agents(['start', config, '--port', '0', '--data', dataDir]),
    /newer Wakelog.*Upgrade/,
  )
})

function configIn(source, name = 'agents.config.ts') {
  const cwd = scratchFolder()
  writeFileSync(join(cwd, name), source)
  return { cwd }
}

test.each([
  [
    'const secret: string = ""\nthrow new Error("No\\nsecret")',
    /could not be loaded: No secret \(agents\.config\.ts:2\)/,
  ],
  ['export default {', /could not be loaded: .*agents\.config\.ts:1/],
  ['import "./missing"', /Cannot find module '\.\/missing'/],
  ['export const registry = 1', /exports no config/],
  ['export default { prot: 1 }', /unknown key "prot"\. Did you mean "port"/],
  ['export default { limits: { mailbox: -1 } }', /limits\.mailbox is -1/],
  ['export default { host: "0.0.0.0" }', /Add --token/],
])('a bad config is refused: %s', async (source, message) => {
  expectOneLine(await agents(['start', '--port', '0'], configIn(source)), message)
})

test.each(['ts', 'js', 'mjs'])(
  'a .%s config loads with nothing installed beside it',
  async (extension) => {
    const source = `\uFEFFimport { defineEntity } from 'wakelog'\r\ndefineEntity('hello', { handler: () => 'Hello' })\r\n`
    const server = launchAgents(
      ['start', '--port', '0'],
      configIn(source, `agents.config.${extension}`),
    )
    const [, url] = await server.printed(/listening on (\S+)\n/)
    expect(
      (await agents(['send', '/hello/a', 'hi', '--spawn', '--wait', '--url', url])).stdout,
    ).toBe('Hello\n')
  },
)
