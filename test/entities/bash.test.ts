import { existsSync, realpathSync } from 'node:fs'
import { expect, onTestFinished, test, vi } from 'vitest'
import { createBashTool } from 'wakelog/tools'
import { call, isAlive, project, startBuiltins, together, use } from './support.js'

function shell(options = {}) {
  const folder = project()
  const tool = createBashTool({ workingDirectory: folder.root, ...options })
  return { ...folder, run: (command, rest?, signal?) => use(tool, { command, ...rest }, signal) }
}

/** Two processes that ignore SIGTERM, with their ids in a file. */
const STUBBORN = `trap '' TERM; sleep 600 & echo $$ $! > draft; mv draft pids; wait`

test('gives output and errors in their order, from the working directory, with no input', async () => {
  const { run, root } = shell()
  expect(await run('echo a; echo b >&2; echo c > /dev/stderr; cat; pwd -P')).toBe(
    `a\nb\nc\n${realpathSync(root)}`,
  )
  expect(await run(`printf '\\033[31mred\\033[0m é'`)).toBe('red é')
  expect(await run('true')).toBe('[No output.]')
  await expect(run('echo no; exit 3')).rejects.toThrow('no\n[The exit code is 3.]')
  await expect(run('kill -KILL $$')).rejects.toThrow('ended by SIGKILL')
  await expect(run('echo "')).rejects.toThrow('unexpected EOF')
})

test('keeps the start and the end of a long output', async () => {
  const output = await shell({ maxOutput: 300 }).run('seq 200000')
  expect(output).toMatch(
    /^1\n2\n[^]{96}\n\[1288595 characters are left out here.\]\n[^]{192}\n200000$/,
  )
})

test("a command gets none of the server's secrets", async () => {
  onTestFinished(() => void vi.unstubAllEnvs())
  for (const name of ['ANTHROPIC_API_KEY', 'AGENTS_TOKEN', 'DATABASE_URL', 'ANY_OTHER_NAME'])
    vi.stubEnv(name, 'hush-hush')
  const output = await shell({ env: { GIVEN: 'yes' } }).run('env')
  expect(output).not.toContain('hush-hush')
  expect(output.split('\n')).toEqual(
    expect.arrayContaining(['GIVEN=yes', `PATH=${process.env.PATH}`]),
  )
})

test('a timeout ends the command, and no call can ask for more than the most', async () => {
  const { run } = shell({ maxTimeout: 200 })
  await expect(run('sleep 600', { timeout_ms: 600_000 })).rejects.toThrow('ended after 200 ms')
})

test('what a command leaves running ends with it', async () => {
  const pid = await shell().run('sleep 600 & echo $!')
  await expect.poll(() => isAlive(pid)).toBe(false)
})

test('a cancel of the entity ends the whole process group', async () => {
  const { runtime, folder } = await startBuiltins([call('bash', { command: STUBBORN })], {
    permissions: 'open',
  })
  await runtime.post('/horton/a', 'Go')
  await expect.poll(() => existsSync(folder.path('pids'))).toBe(true)
  const pids = folder.text('pids').split(' ')
  expect(pids.map(isAlive)).toEqual([true, true])

  await runtime.cancel('/horton/a')
  await expect.poll(() => pids.map(isAlive)).toEqual([false, false])
})

test('a failure keeps the later calls of its reply from running, but not the next reply', async () => {
  const bash = (command) => call('bash', { command })
  const write = call('write', { path: 'c', content: '' })
  const { say, results, folder } = await startBuiltins(
    [together(bash('touch a'), bash('false'), bash('touch b'), write), bash('touch d'), 'Done.'],
    { permissions: 'open' },
  )
  await say('Go')
  const skipped = 'The call did not run, because a call of bash before it failed.'
  expect((await results()).slice(1, 4)).toEqual(['[The exit code is 1.]', skipped, skipped])
  expect(['a', 'b', 'c', 'd'].filter((name) => existsSync(folder.path(name)))).toEqual(['a', 'd'])
})

test('a missing folder, a missing shell and a bad option are named', async () => {
  const { path } = project()
  await expect(shell({ workingDirectory: path('no') }).run('true')).rejects.toThrow(
    'does not exist',
  )
  await expect(shell({ env: { PATH: path('no') } }).run('true')).rejects.toThrow('no bash')
  expect(() => createBashTool({ timeot: 5 })).toThrow('Did you mean "timeout"?')
})
