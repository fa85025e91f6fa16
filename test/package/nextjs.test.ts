// @module-tag slow
// @module-tag isolated
/** The code of docs/nextjs.md, in a real Next.js app that has installed the tarball. */
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, onTestFinished } from 'vitest'
import { createAgentsClient } from 'wakelog'
import { browserTest, openPage, press, textsOf } from '../support/browser.js'
import { codeIn } from '../support/docs.js'
import { root, scratchFolder } from '../support/folders.js'
import { startModelServer } from '../support/model-server/index.js'
import { freePort } from '../support/postgres-server.js'
import { launch } from '../support/processes.js'
import { gate } from '../support/runtimes.js'

const PACKAGES = 'next@16 react@19 react-dom@19 typescript@5 @types/node@20 @types/react@19'
const NEXT = 'node_modules/next/dist/bin/next'
const LAYOUT = `export default function Layout({ children }: { children: React.ReactNode }) {
  return <html lang="en"><body>{children}</body></html>
}`
const PATIENT = { timeout: 180_000, interval: 250 }

async function run(cwd, env, program, ...args) {
  const { code, stdout, stderr } = await launch(program, args, { cwd, env }).ended
  if (code !== 0) throw new Error(`${program} ${args.join(' ')} failed:\n${stdout}${stderr}`)
  return stdout + stderr
}

async function createApp() {
  const cwd = scratchFolder()
  const files = codeIn('docs/nextjs.md').map((code) => [/^\/\/ (\S+)\n/.exec(code)[1], code])
  for (const [name, text] of [
    ...files,
    ['app/layout.tsx', LAYOUT],
    ['package.json', '{}'],
    ['.env.local', 'AGENTS_TOKEN=sesame\n'],
  ]) {
    mkdirSync(dirname(join(cwd, name)), { recursive: true })
    writeFileSync(join(cwd, name), text)
  }
  await run(root, {}, 'npm', 'pack', '--ignore-scripts', '--pack-destination', cwd)
  const { name, version } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))
  const packages = [`./${name}-${version}.tgz`, ...PACKAGES.split(' ')]
  await run(cwd, {}, 'npm', 'install', '--ignore-scripts', ...packages)
  // A copy, since Turbopack follows no link out of the project.
  const driver = 'node_modules/better-sqlite3'
  rmSync(join(cwd, driver), { recursive: true })
  cpSync(join(root, driver), join(cwd, driver), { recursive: true, dereference: true })
  return cwd
}

browserTest('the recipe works under next dev, and then built, on the same data', async () => {
  let rest = gate()
  const model = await startModelServer(({ body, last }) => ({
    text: [`${/Help the (\w+)/.exec(JSON.stringify(body))[1]} said `, rest.pass, last.text],
  }))
  const cwd = await createApp()
  const port = await freePort()
  const url = `http://localhost:${port}`
  const env = { ...model.env, NEXT_TELEMETRY_DISABLED: '1', NODE_ENV: undefined }
  const operator = createAgentsClient({ baseUrl: `${url}/api/agents`, token: 'sesame' })

  async function serve(command, more = {}) {
    const args = [NEXT, command, '--hostname', 'localhost', '--port', String(port)]
    const next = launch(process.execPath, args, { cwd, env: { ...env, ...more }, detached: true })
    // `next dev` serves from a child, so the whole group that it leads is ended.
    onTestFinished(() => {
      if (next.child.exitCode === null && next.child.signalCode === null)
        process.kill(-next.child.pid, 'SIGKILL')
    })
    await next.printed(/Ready in/)
    // It starts with no request.
    await expect.poll(() => existsSync(join(cwd, '.agents/wakelog.db-wal')), PATIENT).toBe(true)
    for (const path of ['/', '/api/agents']) expect((await fetch(url + path)).status).toBe(200)
    return next
  }

  /** The first half of the reply must be on the page before the model writes the second. */
  async function say(page, text, firstHalf, meanwhile = () => {}) {
    rest = gate()
    await page.getByLabel('Message').fill(text)
    await page.keyboard.press('Enter')
    await expect.poll(textsOf(page, 'form p'), PATIENT).toContain(firstHalf)
    await meanwhile()
    rest.open()
  }

  async function openChat() {
    const page = await openPage(url)
    // The page is hydrated once it has begun to read.
    await page.waitForRequest(/\/api\/agents\/v1\//)
    return page
  }

  async function openConsole(text) {
    const page = await openPage(`${url}/api/agents#/chat/ann`)
    await page.getByLabel('Token').fill('sesame')
    await press(page, 'Sign in')
    await page.getByText(text).first().waitFor()
    return page
  }

  const dev = await serve('dev')
  const chat = await openChat()
  await say(chat, 'one', 'customer said')
  const devConsole = await openConsole('customer said one')

  const source = join(cwd, 'agents.ts')
  writeFileSync(source, readFileSync(source, 'utf8').replace('the customer', 'the guest'))
  const reply = async () => (await operator.ask('/chat/ann', { text: 'two' })).text
  await expect.poll(reply, PATIENT).toBe('guest said two')
  await devConsole.getByText('guest said two').first().waitFor()
  await Promise.all([chat.close(), devConsole.close()])
  await dev.kill('SIGTERM')

  const built = await run(cwd, env, process.execPath, NEXT, 'build')
  expect(built).not.toMatch(/warning/i)

  const production = await serve('start', { NEXT_MANUAL_SIG_HANDLE: 'true' })
  await openConsole('guest said two')
  const page = await openChat()
  await say(page, 'three', 'guest said', async () => {
    production.child.kill('SIGTERM')
    await expect.poll(async () => (await operator.fetch('/health')).status, PATIENT).toBe(503)
  })
  expect((await production.ended).code).toBe(0)

  // The reply was finished before the exit, so the model is not asked again.
  const asked = model.requests.length
  await serve('start')
  await expect.poll(textsOf(page, 'form p'), PATIENT).toContain('guest said three')
  expect(model.requests).toHaveLength(asked)
})
