import { existsSync, mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { afterEach, expect, test, vi } from 'vitest'
import { loadFile } from '../../../../runtime/features/mcp/config/config-file.js'
import { scratchFolder } from '../../../support/folders.js'
import { startRegistry, stdioServer } from './support.js'

afterEach(() => void vi.unstubAllEnvs())

async function load(content) {
  const path = join(scratchFolder(), 'mcp.json')
  writeFileSync(path, content)
  const read = ({ settings }) =>
    settings.message ?? { ...settings, name: undefined, file: undefined }
  return Object.fromEntries(
    [...(await loadFile(path, '/work'))].map(([name, each]) => [name, read(each)]),
  )
}

const git = { command: 'git-mcp', args: ['café', 'http://x//y', 'a\u00a0b'] }
const clean = JSON.stringify({ servers: { git } }, null, 2)

test.each(
  Object.entries({
    'a clean file': clean,
    'comments and trailing commas': `// Mine\n${clean.replace('"command"', '/* it */ "command"').replace(/(["\]}])\n/g, '$1,\n')}`,
    'a byte-order mark': `\uFEFF${clean}`,
    'two of them': `\uFEFF\uFEFF${clean}`,
    'UTF-16': Buffer.from(`\uFEFF${clean}`, 'utf16le'),
    'big-endian UTF-16': Buffer.from(`\uFEFF${clean}`, 'utf16le').swap16(),
    'UTF-16 with no mark': Buffer.from(clean, 'utf16le'),
    'Windows line ends and an end-of-file character': `${clean.replaceAll('\n', '\r\n')}\r\n\x1a`,
    'no-break spaces': clean.replaceAll('  ', '\u00a0\u00a0'),
    mcpServers: clean.replace('servers', 'mcpServers'),
    'mcp.servers among other settings': `{ "theme": "dark", "mcp": ${clean} }`,
    'a list': JSON.stringify({ servers: [{ name: 'git', ...git }] }),
    "other clients' keys": JSON.stringify({
      inputs: [],
      servers: { git: { ...git, autoApprove: [], description: '', cwd: null } },
    }),
  }),
)('reads %s', async (_, content) => {
  expect(await load(content)).toEqual({ git })
})

test.each(['', ' \n', '// Nothing yet', '{}', '{ "mcpServers": {}, "theme": 1 }'])(
  '%j has no servers',
  async (content) => {
    expect(await load(content)).toEqual({})
  },
)

test.each([
  [
    '{\n  "servers": {\n    "a": { "env": { "K": "hush" "L": "" } } } }',
    'line 3, column 33: comma expected',
  ],
  ['{ "servers": { "a": { "command": "C:\\Users\\hush" } } }', 'write each backslash twice'],
  ['{ “servers”: {} }', 'use straight double quotes'],
  ['{ servers: {} }', 'Put names and texts in double quotes'],
  ['{ "servers": { "a": {}, "a": {} } }', 'column 25: the key "a" is there twice'],
  ['{ "servers": { "a": {} }, "mcpServers": { "a": {} } }', 'two lists with the same server'],
  ['{ "mcpservers": { "a": {} } }', 'Did you mean "mcpServers"?'],
  ['{ "servers": "hush" }', 'must be an object'],
  ['[]', 'write it like'],
  [Buffer.from(clean, 'latin1'), 'is not valid UTF-8'],
])('refuses %j, and shows no value', async (content, message) => {
  const error = await load(content).catch((error) => error)
  expect(error.message).toContain(message)
  expect(error.message).not.toContain('hush')
})

test('variables are filled in, and one that is missing costs only its own server', async () => {
  vi.stubEnv('WORD', 'a "quoted" ${WORD} $&')
  vi.stubEnv('EMPTY', '')
  const args = [
    '${workspaceRoot}/src',
    '${workspaceFolder}',
    '${WORD}',
    '${env:WORD}',
    '${UNSET:-x}',
    '${EMPTY:-y}',
    '${EMPTY}',
    '$${WORD}',
    '$WORD',
  ]
  const servers = {
    good: { command: 'x', args },
    remote: {
      type: 'streamable-http',
      serverUrl: 'http://localhost:${UNSET:-80}/mcp',
      disabledTools: ['a'],
      enabled: false,
    },
    unset: { command: 'x', env: { KEY: '${UNSET}' } },
    input: { command: '${input:token}' },
  }
  const { WORD } = process.env
  expect(await load(JSON.stringify({ servers }))).toEqual({
    good: {
      command: 'x',
      args: ['/work/src', '/work', WORD, WORD, 'x', 'y', '', '${WORD}', '$WORD'],
    },
    remote: { transport: 'http', url: 'http://localhost:80/mcp', deny: ['a'], disabled: true },
    unset: expect.stringContaining('The variable UNSET is not set'),
    input: expect.stringContaining('cannot be filled in'),
  })
})

function places() {
  const [home, workingDirectory] = [join(scratchFolder(), 'wakelog'), scratchFolder()]
  vi.stubEnv('AGENTS_CONFIG_DIR', home)
  const save = (folder, servers) => {
    mkdirSync(folder, { recursive: true })
    writeFileSync(
      join(folder, 'draft'),
      typeof servers === 'string' ? servers : JSON.stringify({ servers }),
    )
    renameSync(join(folder, 'draft'), join(folder, 'mcp.json'))
  }
  return { home, workingDirectory, save }
}

test('no file is read unless that is asked for', async () => {
  const { home, workingDirectory, save } = places()
  for (const folder of [home, workingDirectory]) save(folder, { s: stdioServer() })
  expect((await startRegistry({ workingDirectory })).registry.list()).toEqual([])
})

test('files are layered and reloaded, calls in flight finish, and a broken save changes nothing', async () => {
  const { home, workingDirectory, save } = places()
  const [started, until] = ['started', 'until'].map((name) => join(workingDirectory, name))
  const saying = (WORD) => stdioServer({ WORD })
  const off = { command: '${UNSET}', disabled: true }
  save(workingDirectory, { a: saying('project'), code: saying('project') })
  const { registry, call } = await startRegistry({
    workingDirectory,
    configFiles: true,
    servers: { code: saying('code') },
  })
  const about = async (name) =>
    JSON.parse(await call(name, 'about').then((text) => (text[0] === '{' ? text : '{}')))
  const words = () => Promise.all(['a', 'b', 'code'].map(async (name) => (await about(name)).word))

  save(home, { a: saying('global'), b: saying('global'), off: saying('global') })
  await expect.poll(words).toEqual(['project', 'global', 'code'])
  const { pid } = await about('b')
  const waiting = call('a', 'wait', { started, until })
  await expect.poll(() => existsSync(started)).toBe(true)

  save(workingDirectory, { a: saying('edited'), off })
  await expect.poll(words).toEqual(['edited', 'global', 'code'])
  expect(registry.get('off').status).toBe('disabled')
  writeFileSync(until, '')
  expect(await waiting).toBe('project')

  save(workingDirectory, '{ "servers": ')
  await expect.poll(() => registry.snapshot().problems).toEqual([expect.stringContaining('line 1')])
  expect(await words()).toEqual(['edited', 'global', 'code'])

  rmSync(join(workingDirectory, 'mcp.json'))
  await expect.poll(words).toEqual(['global', 'global', 'code'])
  expect(registry.snapshot().problems).toEqual([])
  expect((await about('b')).pid).toBe(pid)
})
