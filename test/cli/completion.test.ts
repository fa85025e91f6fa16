import { spawnSync } from 'node:child_process'
import { symlinkSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { expect, test } from 'vitest'
import { command, fixture, launch, startProcess } from '../support/processes.js'
import { project } from './support.js'

const lacks = (shell) => spawnSync(shell, ['--version']).status !== 0

const system = { tags: ['system'] }

const odd = "/echo/odd $(touch made) it's:*"

/** A line before Tab, and its last word after. */
const cases = [
  ['obs', 'observe'],
  ['mcp auth', 'authorize'],
  ['send --wa', '--wait'],
  ['ps --status run', 'running'],
  ['ps --type coun', 'counter'],
  ['resume --type coun', 'counter'],
  ['resume --acc', '--accept'],
  ['types inspect ga', 'gate'],
  ['spawn /gat', '/gate/'],
  ['inspect /counter/v', '/counter/visits'],
  ['send --type x --wait counter/v', 'counter/visits'],
  ['inspect /echo/user:a', '/echo/user:ann'],
  ['kill /echo/od', odd],
  ['restore mon', 'monday.jsonl.gz'],
]

async function setUp() {
  const server = await startProcess(fixture('app.config.ts'))
  for (const url of ['/counter/visits', '/echo/user:ann', odd]) await server.run('spawn', url)
  const app = project({ 'monday.jsonl.gz': '', 'bin/.keep': '' })
  symlinkSync(command, join(app.cwd, 'bin/agents'))
  const PATH = join(app.cwd, 'bin') + delimiter + process.env.PATH
  const env = { PATH, HOME: app.cwd, AGENTS_URL: server.url, TERM: 'vt100' }
  return async (program, ...args) =>
    (await launch(program, args, { cwd: app.cwd, env }).ended).stdout
}

// zsh has terminals of its own, in which keys are typed to a shell. Ctrl-A goes to the line's start.
// The last read waits for the shell to end, since bash then writes its history to the test's folder.
const typist = `zmodload zsh/zpty
zpty shell $1
zpty -w shell "$2; last() { echo \\"[\\\${@: -1}]\\" >> typed; echo DO''NE; }; echo DO''NE"
zpty -r shell seen '*DONE*'
for line in "\${@:3}"; do
  zpty -w shell "agents $line"$'\\t\\x01'"last "
  zpty -r shell seen '*DONE*'
done
zpty -w shell exit
zpty -r shell >/dev/null
cat typed`

test.skipIf(lacks('zsh')).each([
  ['bash --norc -i', 'eval "$(agents completion bash)"'],
  ['zsh -f -i', 'bindkey -e; autoload compinit; compinit -u; eval "$(agents completion zsh)"'],
])('Tab completes commands, flags, entities and files in %s', system, async (shell, profile) => {
  const run = await setUp()
  const typed = await run(
    'zsh',
    '-fc',
    typist,
    'zsh',
    shell,
    profile,
    ...cases.map(([line]) => line),
  )
  expect(typed.trimEnd().split('\n')).toEqual(cases.map(([, word]) => `[${word}]`))
})

test.skipIf(lacks('fish'))('and in fish', system, async () => {
  const run = await setUp()
  const script =
    'agents completion fish | source; for line in $argv; complete -C "agents $line"; end'
  const offered = await run('fish', '-c', script, ...cases.map(([line]) => line))
  expect(
    offered
      .trimEnd()
      .split('\n')
      .map((line) => line.split('\t')[0]),
  ).toEqual(cases.map(([, word]) => word))
})

test('with the server away it offers what it can, and says nothing else', async () => {
  const server = await startProcess(fixture('app.config.ts'))
  await server.process.kill()
  expect(await server.run('__complete', '--', 'inspect', '/')).toMatchObject({
    code: 0,
    stdout: '',
    stderr: '',
  })
  expect((await server.run('__complete', '--', '')).stdout).toMatch(/^init\t(?![^]*__)/)
})
