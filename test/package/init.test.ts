// @module-tag package
import { readdirSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished } from 'vitest'
import { browserTest, openPage, press, textsOf } from '../support/browser.js'
import { scratchFolder } from '../support/folders.js'
import { command, launch } from '../support/processes.js'
import { lendDriver } from './support.js'

const env = { npm_config_ignore_scripts: 'true', npm_config_prefer_offline: 'true', NO_COLOR: '1' }

async function run(cwd, program, ...args) {
  const { code, stdout, stderr } = await launch(program, args, { cwd, env }).ended
  if (code !== 0) throw new Error(`${program} ${args.join(' ')} failed:\n${stdout}${stderr}`)
  return stdout
}

async function init(program, ...flags) {
  const parent = scratchFolder()
  await run(parent, program, 'init', 'my-app', ...flags)
  const app = join(parent, 'my-app')
  lendDriver(app)
  expect(await run(app, 'npm', 'test')).toMatch(/3 passed/)
  await run(app, 'npm', 'run', 'check')
  return app
}

function serve(cwd, script, more = {}) {
  const args = ['run', script, '--', '--port', '0', '--host', '127.0.0.1']
  const npm = launch('npm', args, { cwd, env: { ...env, ...more }, detached: true })
  // npm runs the script through a shell, so the whole group that it leads is ended.
  onTestFinished(() => void process.kill(-npm.child.pid, 'SIGKILL'))
  return npm.printed(/(http:\S+)\n/).then(([, url]) => url)
}

browserTest(
  'a project from the checkout makes another, which outlives it and has a chat page',
  async () => {
    const first = await init(command)
    const app = await init(join(first, 'node_modules/.bin/agents'), '--react')
    rmSync(first, { recursive: true })
    expect(readdirSync(app)).toEqual(expect.arrayContaining(['.gitignore', '.env.example']))

    const url = await serve(app, 'dev')
    const words = ['send', 'counter/a', 'hi', '--spawn', '--wait', '--url', url]
    expect(await run(app, 'npx', '--no', 'agents', ...words)).toBe('1\n')

    const page = await openPage(await serve(app, 'web', { AGENTS_URL: url }))
    await page.getByLabel('Message', { exact: true }).fill('What is 6 times 7?')
    await press(page, 'Send')
    await expect
      .poll(textsOf(page, '.agent_response'))
      .toEqual([expect.stringContaining('That makes 42.')])
  },
)
