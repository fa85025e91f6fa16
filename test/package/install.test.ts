// @module-tag package
import { cpSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { expect, onTestFinished, test } from 'vitest'
import { codeIn } from '../support/docs.js'
import { root, scratchFolder } from '../support/folders.js'
import { launch } from '../support/processes.js'
import { sized } from '../support/sizes.js'
import { lendDriver } from './support.js'

const slow = { tags: ['slow'] }

/** Where the SQLite driver has no binary, each install compiles it. Only the slow tier waits for that. */
const borrowsDriver = sized(true, false)

async function run(cwd, program, ...args) {
  const { code, stdout, stderr } = await launch(program, args, { cwd }).ended
  if (code !== 0) throw new Error(`${program} ${args.join(' ')} failed:\n${stdout}${stderr}`)
  return stdout
}

/** The working tree as a fresh repository: no node_modules and no dist. */
async function freshClone() {
  const clone = scratchFolder()
  const files = await run(
    root,
    'git',
    'ls-files',
    '-z',
    '--cached',
    '--others',
    '--exclude-standard',
  )
  for (const file of files.split('\0').filter(Boolean)) cpSync(join(root, file), join(clone, file))
  await run(clone, 'git', 'init')
  await run(clone, 'git', 'add', '.')
  await run(
    clone,
    'git',
    '-c',
    'user.name=Test',
    '-c',
    'user.email=test@localhost',
    'commit',
    '-m',
    'Copy',
  )
  return clone
}

async function expectCounterToRun(source) {
  const app = scratchFolder()
  writeFileSync(join(app, 'package.json'), '{}')
  await run(app, 'npm', 'install', source, ...(borrowsDriver ? ['--ignore-scripts'] : []))
  if (borrowsDriver) lendDriver(app)
  writeFileSync(join(app, 'agents.config.ts'), codeIn('README.md')[0])

  const agents = join(app, 'node_modules/.bin/agents')
  const [, url] = await launch(agents, ['start', '--port', '0'], { cwd: app }).printed(
    /listening on (\S+)\n/,
  )
  await run(app, agents, 'spawn', '/counter/a', '--message', 'one', '--url', url)
  expect(await run(app, agents, 'send', '/counter/a', 'two', '--wait', '--url', url)).toBe('2\n')
  await expectConsole(url)
}

async function expectConsole(url) {
  const page = await (await fetch(url)).text()
  const assets = [...page.matchAll(/(?:src|href)="(\S*assets\/[^"]+)"/g)].map(([, path]) => path)
  expect(assets).toEqual(
    expect.arrayContaining([expect.stringMatching(/\.js$/), expect.stringMatching(/\.css$/)]),
  )
  for (const path of assets) expect((await fetch(new URL(path, url))).status).toBe(200)
}

test("the tarball installs in an empty folder, runs the README's counter and serves the console", async () => {
  const folder = scratchFolder()
  const [{ filename }] = JSON.parse(
    await run(root, 'npm', 'pack', '--json', '--pack-destination', folder),
  )
  await expectCounterToRun(join(folder, filename))
})

test('a git URL does the same', slow, async () => {
  await expectCounterToRun(`git+${pathToFileURL(await freshClone())}`)
})

test('on a fresh clone, npm start installs, builds and shows entities at work', slow, async () => {
  const cwd = await freshClone()
  const npm = launch('npm', ['start', '--', '--port', '0'], { cwd, detached: true })
  // npm runs the server through a shell, so the whole group that it leads is ended.
  onTestFinished(() => void process.kill(-npm.child.pid, 'SIGKILL'))

  const [, url, suggestion] = await npm.printed(/AGENTS_URL=(\S+)\n +npx (agents send .*)\n/)
  expect(npm.output.stdout).toMatch(/counter\/demo.* 2\n[^]*Shipped[^]*42\n/)
  expect(await run(cwd, 'npx', ...suggestion.split(' '), '--url', url)).toContain('144')
})
