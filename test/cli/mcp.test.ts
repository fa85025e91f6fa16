import { existsSync, mkdirSync, readFileSync, realpathSync, statSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { pathToFileURL } from 'node:url'
import * as modern from '@modelcontextprotocol/client'
import { StdioClientTransport as ModernStdio } from '@modelcontextprotocol/client/stdio'
import { Client } from '@modelcontextprotocol/sdk/client/index.js'
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js'
import { ElicitRequestSchema } from '@modelcontextprotocol/sdk/types.js'
import { expect, onTestFinished, test } from 'vitest'
import { startProtected } from '../runtime/features/mcp/oauth-server.js'
import {
  isAlive,
  modernStdioServer,
  pidsIn,
  stdioServer,
  stubbornServer,
} from '../runtime/features/mcp/support.js'
import { calling } from '../support/agents.js'
import { scratchFolder } from '../support/folders.js'
import { startModelServer } from '../support/model-server/index.js'
import { callAgents, command, fixture, launchAgents } from '../support/processes.js'
import { startServer } from '../support/runtimes.js'

/** A project, and a home folder that stands in for the real one. */
function project() {
  const [cwd, home] = [realpathSync(scratchFolder()), scratchFolder()]
  const env = {
    HOME: home,
    USERPROFILE: home,
    APPDATA: home,
    XDG_CONFIG_HOME: '',
    AGENTS_CONFIG_DIR: '',
  }
  const launch = (args, more = {}) => launchAgents(args, { cwd, env: { ...env, ...more } })
  return {
    cwd,
    home,
    launch,
    run: (...args) => (env.AGENTS_URL ? callAgents(args, { cwd, env }) : launch(args).ended),
    save(path, value) {
      mkdirSync(dirname(path), { recursive: true })
      writeFileSync(path, typeof value === 'string' ? value : JSON.stringify(value))
    },
    async start(more = {}) {
      const server = launch(['start', fixture('mcp/agent.config.ts'), '--port', '0'], more)
      env.AGENTS_URL = (await server.printed(/listening on (\S+)\n/))[1]
      return server
    },
  }
}

test('agents mcp shows the servers of mcp.json, and signs in, disables and enables', async () => {
  const { cwd, home, save, start, run, launch } = project()
  const oauth = await startProtected({ search: { description: 'Finds \x1b[31mthings.' } })
  save(join(home, '.config/wakelog/mcp.json'), { servers: { crm: { url: oauth.url } } })
  save(join(cwd, 'mcp.json'), {
    servers: { local: stdioServer(), bad: { command: 'no-such-command-anywhere' } },
  })
  await start()

  await expect
    .poll(async () => (await run('mcp')).stdout)
    .toMatch(
      /crm +authenticating +http +Run: agents mcp authorize crm\nlocal +ready +stdio +4 +node\nbad +error +stdio +There is no command/,
    )

  const authorizing = launch(['mcp', 'authorize', 'crm'])
  await fetch((await authorizing.printed(/^(http\S+)\n/))[1])
  expect(await authorizing.ended).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('crm is ready, with 1 tool.'),
  })
  expect((await run('mcp', 'tools', 'crm')).stdout).toContain(
    'mcp__crm__search  Finds \\u001b[31mthings.',
  )

  expect(await run('mcp', 'disable', 'local')).toMatchObject({
    code: 0,
    stdout: 'local is disabled.\n',
  })
  expect(JSON.parse((await run('mcp', 'enable', 'local', '--json')).stdout)).toMatchObject({
    status: 'ready',
  })
  expect(await run('mcp', 'reconnect', 'bad')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('There is no command'),
  })
  expect(await run('mcp', 'tools', 'locl')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Did you mean "local"?'),
  })
})

test('after a SIGKILL in a call, no process is left, and the run goes on without making it again', async () => {
  const { cwd, save, start, run } = project()
  const [pids, started, until] = ['pids', 'started', 'until'].map((name) => join(cwd, name))
  const script = [
    { calls: [{ name: 'mcp__s__wait', args: { started, until } }] },
    calling('mcp__s__about'),
    'Done.',
  ]
  const model = await startModelServer(script)
  save(join(cwd, 'mcp.json'), { servers: { s: stubbornServer(pids) } })

  const first = await start(model.env)
  await run('send', '/agent/a', 'Go', '--spawn', '--key', 'k')
  await expect.poll(() => existsSync(started)).toBe(true)
  await first.kill()
  await expect.poll(() => pidsIn(pids).map(isAlive)).toEqual([false, false])

  const second = await start(model.env)
  expect((await run('send', '/agent/a', 'Go', '--key', 'k', '--wait')).stdout).toContain('Done.')
  expect(model.requests.slice(1).map(({ last }) => last.text)).toEqual([
    expect.stringMatching(/^Outcome unknown/),
    expect.stringContaining('"pid"'),
  ])
  expect(readFileSync(started, 'utf8')).toBe('x')
  await second.kill('SIGTERM')
  expect(pidsIn(pids).map(isAlive)).toEqual([false, false, false, false])
})

test("a server's question survives a SIGKILL, and is answered from the command line", async () => {
  const { cwd, save, start, run } = project()
  const LEDGER = join(cwd, 'ledger')
  const model = await startModelServer([calling('mcp__s__book'), 'Done.'])
  save(join(cwd, 'mcp.json'), { servers: { s: modernStdioServer({ LEDGER }) } })

  const first = await start(model.env)
  await run('send', '/agent/a', 'Go', '--spawn', '--key', 'k')
  const listed = async () => (await run('requests')).stdout
  await expect.poll(listed).toMatch(/elicitation .*Which seat/)
  await first.kill()

  await start(model.env)
  await run('approve', /req-\S+/.exec(await listed())[0], '--result', '{"seat": "3A"}')
  expect((await run('send', '/agent/a', 'Go', '--key', 'k', '--wait')).stdout).toContain('Done.')
  expect(model.requests[1].last.text).toContain('{"action":"accept","content":{"seat":"3A"}}')
  expect(readFileSync(LEDGER, 'utf8')).toBe('reserved\nbooked\n')
})

test.each(['2026-07-28', '2025-11-25'])(
  'agents mcp serve offers entities and their requests on revision %s',
  async (revision) => {
    const server = await startServer({ payer: (ctx) => ctx.request('approval', { amount: 60 }) })
    const bridge = {
      command: process.execPath,
      args: [command, 'mcp', 'serve', '--url', server.url],
      cwd: scratchFolder(),
    }
    const [about, capabilities] = [{ name: 'test', version: '1' }, { elicitation: {} }]
    const isModern = revision === '2026-07-28'
    const client = isModern
      ? new modern.Client(about, { capabilities, versionNegotiation: { mode: { pin: revision } } })
      : new Client(about, { capabilities })
    client.setRequestHandler(isModern ? 'elicitation/create' : ElicitRequestSchema, () => ({
      action: 'accept',
      content: { approved: true },
    }))
    await client.connect(isModern ? new ModernStdio(bridge) : new StdioClientTransport(bridge))
    onTestFinished(() => client.close())

    const asking = { name: 'ask_entity', arguments: { url: '/payer/a', text: 'Pay', spawn: true } }
    expect((await client.callTool(asking)).structuredContent).toMatchObject({
      result: { approved: true },
    })
    expect(await server.rows('/payer/a', 'inbox')).toMatchObject([{ from: 'mcp' }])
  },
)

test('if the server goes away while a user is asked, agents mcp serve names the message that was sent', async () => {
  const server = await startServer({ payer: (ctx) => ctx.request('approval', { amount: 60 }) })
  const client = new Client({ name: 'test', version: '1' }, { capabilities: { elicitation: {} } })
  let asked = 0
  client.setRequestHandler(ElicitRequestSchema, async () => {
    if (++asked === 1) await server.stop()
    return { action: 'accept', content: { approved: true } }
  })
  const args = [command, 'mcp', 'serve', '--url', server.url]
  await client.connect(
    new StdioClientTransport({ command: process.execPath, args, cwd: scratchFolder() }),
  )
  onTestFinished(() => client.close())

  const url = '/payer/a'
  const asking = { name: 'ask_entity', arguments: { url, text: 'Pay', spawn: true } }
  const [{ text }] = (await client.callTool(asking)).content
  expect(text).toContain('do not send it again')

  await server.start()
  const [, id] = /get_outcome with the id "(.*)"/.exec(text)
  expect(await client.callTool({ name: 'get_outcome', arguments: { url, id } })).toMatchObject({
    structuredContent: { result: { approved: true } },
  })
})

test('a server with no MCP config runs an agent without loading the SDK', async () => {
  const { cwd, save, start, run } = project()
  const model = await startModelServer(['Hello.'])
  const [hooks, register, loaded] = ['hooks.mjs', 'register.mjs', 'loaded'].map((name) =>
    join(cwd, name),
  )
  save(
    hooks,
    `import { appendFileSync } from 'node:fs'
    export const load = (url, context, next) => (appendFileSync(${JSON.stringify(loaded)}, url + '\\n'), next(url, context))`,
  )
  save(register, `(await import('node:module')).register('./hooks.mjs', import.meta.url)`)
  await start({ ...model.env, NODE_OPTIONS: `--import ${pathToFileURL(register)}` })

  expect((await run('send', '/agent/a', 'Hi', '--spawn', '--wait')).stdout).toContain('Hello.')
  expect(readFileSync(loaded, 'utf8')).toContain('@anthropic-ai/sdk')
  expect(readFileSync(loaded, 'utf8')).not.toMatch(/modelcontextprotocol|jsonc-parser/)
})

test("import adds Claude's and Cursor's servers to mcp.json, and keeps what is there", async () => {
  const { cwd, home, save, run } = project()
  const target = join(cwd, 'mcp.json')
  const desktop = process.platform === 'darwin' ? 'Library/Application Support' : '.config'
  const before =
    '\uFEFF{\r\n\t// Mine\r\n\t"mcpServers": {\r\n\t\t"git": { "command": "mine" },\r\n\t}\r\n}\r\n'
  writeFileSync(target, Buffer.from(before, 'utf16le'))
  save(join(home, '.claude.json'), {
    mcpServers: { git: { command: 'theirs' }, linear: { type: 'sse', url: '${BASE}/sse' } },
    projects: {
      [cwd]: { mcpServers: { near: { command: 'a', timeout: 60 } } },
      '/other': { mcpServers: { far: { command: 'b' } } },
    },
  })
  save(join(home, desktop, 'Claude/claude_desktop_config.json'), {
    mcpServers: {
      hub: { command: 'c', env: { HUB_TOKEN: 'very-secret' } },
      odd: { type: 'ws', url: 'ws://localhost' },
    },
  })
  save(join(home, '.cursor/mcp.json'), '{ "mcpServers": ')
  save(join(cwd, '.cursor/mcp.json'), {
    mcpServers: { 'my docs': { url: 'http://localhost:1/mcp' } },
  })

  expect((await run('mcp', 'import', '--dry-run')).stdout).toContain('would be added')
  expect(readFileSync(target, 'utf16le')).toBe(before)

  const { code, stdout, stderr } = await run('mcp', 'import')
  expect(code).toBe(0)
  expect(stdout).toMatch(
    /near .* added: without "timeout"\ngit .* skipped: that name is there already\n/,
  )
  expect(stdout).toMatch(/odd .* skipped: "transport" is "ws"/)
  expect(stderr).toMatch(/\.cursor\/mcp\.json, line 1[^]*it now holds secrets/)
  expect(stdout + stderr).not.toContain('very-secret')

  const after = readFileSync(target, 'utf8')
  expect(after).toMatch(/^\{\r\n\t\/\/ Mine\r\n/)
  expect(JSON.parse(after.replace('// Mine', '').replace(/,(\s*\})/g, '$1')).mcpServers).toEqual({
    git: { command: 'mine' },
    'my docs': { url: 'http://localhost:1/mcp' },
    near: { command: 'a' },
    linear: { transport: 'sse', url: '${BASE}/sse' },
    hub: { command: 'c', env: { HUB_TOKEN: 'very-secret' } },
  })
  await run('mcp', 'import')
  expect(readFileSync(target, 'utf8')).toBe(after)

  await run('mcp', 'import', '--global', '--only', 'git')
  const global = join(home, '.config/wakelog/mcp.json')
  expect(JSON.parse(readFileSync(global, 'utf8'))).toEqual({
    servers: { git: { command: 'theirs' } },
  })
  expect(statSync(global).mode & 0o777).toBe(0o600)

  save(target, '{ broken')
  expect(await run('mcp', 'import')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('line 1'),
  })
  expect(readFileSync(target, 'utf8')).toBe('{ broken')
})
