/** The code for Windows, on Linux, with scripts in place of Git's bash and of `taskkill`. */
import { chmodSync, existsSync } from 'node:fs'
import { describe, expect, onTestFinished, test } from 'vitest'
import { createBashTool } from 'wakelog/tools'
import { setVariables } from '../support/variables.js'
import { isAlive, project, use } from './support.js'

const STUBBORN = `trap '' TERM; sleep 600 & echo $$ $! > draft; mv draft pids; wait`

function windows({
  taskkill = 'kill -KILL "$2"',
  folders = ['Windows/System32', 'Git/cmd'],
  env = {},
} = {}) {
  const disk = project({ 'Git/cmd/git.exe': '' })
  const programs = {
    // Git's bash leads a process group of its own when Windows starts it.
    'Git/bin/bash.exe': `export PATH='${process.env.PATH}' GIVEN_PATH="$GIVEN"; exec setsid bash "$@"`,
    'Windows/System32/bash.exe': 'echo WSL',
    'Windows/System32/taskkill.exe': `echo "$@" > '${disk.path('taskkill')}'; ${taskkill}`,
  }
  for (const [name, script] of Object.entries(programs)) {
    disk.put(name, `#!/bin/sh\nGIVEN="$PATH"\n${script}\n`)
    chmodSync(disk.path(name), 0o755)
  }
  const Path = folders.map(disk.path).join(';')
  const tool = createBashTool({ workingDirectory: disk.root, env })
  const { PATH } = process.env
  setVariables({
    Path,
    SystemRoot: disk.path('Windows'),
    AppData: 'roaming',
    Secret_Key: 'hunter2',
  })

  const pretend = (value) => Object.defineProperty(process, 'platform', { value })
  onTestFinished(() => void pretend('linux'))
  async function run(command, rest?, signal?) {
    pretend('win32')
    delete process.env.PATH
    try {
      return await use(tool, { command, ...rest }, signal)
    } finally {
      pretend('linux')
      process.env.PATH = PATH
    }
  }
  const living = () => disk.text('pids').trim().split(' ').filter(isAlive)
  return { ...disk, Path, run, living }
}

describe.runIf(process.platform === 'linux')('on Windows', () => {
  test("a command runs in Git's bash, with Path and no secrets, and no input", async () => {
    const { run, Path, path } = windows({ env: { appdata: 'mine' } })
    const said = await run(
      `echo "$GIVEN_PATH|$SYSTEMROOT|$APPDATA|$SECRET_KEY$Secret_Key$WAKELOG_COMMAND"; cat; printf %s 'a\\\\b' >&2`,
    )
    expect(said).toBe(`${Path}|${path('Windows')}|mine|\na\\\\b`)
    await expect(run('exit 3')).rejects.toThrow('[The exit code is 3.]')
  })

  test('the bash of WSL is not taken for one', async () => {
    const { run } = windows({ folders: ['Windows/System32'] })
    await expect(run('true')).rejects.toThrow('Install Git for Windows')
  })

  test('a timeout has taskkill end the tree', async () => {
    const { run, text } = windows()
    await expect(run('sleep 600', { timeout_ms: 100 })).rejects.toThrow('ended after 100 ms')
    expect(text('taskkill')).toMatch(/^\/pid \d+ \/t \/f\n$/)
  })

  test.each([
    ['finds only the root', 'kill -KILL "$2"'],
    ['fails', 'exit 1'],
  ])('a cancel ends every process, though taskkill %s', async (_, taskkill) => {
    const { run, path, living } = windows({ taskkill })
    const controller = new AbortController()
    const running = run(STUBBORN, {}, controller.signal)
    await expect.poll(() => existsSync(path('pids'))).toBe(true)
    controller.abort(new Error('Enough'))
    await expect(running).rejects.toThrow('Enough')
    await expect.poll(living).toEqual([])
  })

  test('what a command leaves running is ended, and an id that is free again is left alone', async () => {
    const { run, path, living } = windows()
    expect(await run('sleep 600 & echo $! > pids; echo done')).toBe('done')
    await expect.poll(living).toEqual([])
    expect(existsSync(path('taskkill'))).toBe(false)
  })
})
