import { once } from 'node:events'
import { readdirSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import Database from 'better-sqlite3'
import { expect, onTestFinished, test } from 'vitest'
import { stdioServer } from '../runtime/features/mcp/support.js'
import { eachStore } from '../support/each-store.js'
import { KEY, startModelServer } from '../support/model-server/index.js'
import { newDatabase, sql } from '../support/postgres.js'
import { project, urlOf } from './support.js'

async function examine(app, flags = [], env = {}) {
  const { code, stdout } = await app.launch(['doctor', '--json', '--port', '0', ...flags], { env })
    .ended
  const found = { code }
  for (const { check, status, message } of JSON.parse(stdout))
    found[check] = `${found[check] ?? ''}${status}: ${message}\n`
  return found
}

const like = (fields) =>
  Object.fromEntries(
    Object.entries(fields).map(([name, value]) => [
      name,
      value instanceof RegExp ? expect.stringMatching(value) : value,
    ]),
  )

test('in an empty folder it says what is missing, and leaves nothing behind', async () => {
  const app = project()
  const { code, stdout } = await app.run('doctor', '--port', '0')
  expect(code).toBe(0)
  expect(stdout).toMatch(
    /^ok +node +Node \d[^]*^warning config .*agents init[^]*^ok +driver[^]*^warning model .*ANTHROPIC_API_KEY/m,
  )
  expect(readdirSync(app.cwd)).toEqual([])
})

test('it finds every fault in one go, each with a remedy', async () => {
  const other = createServer((_, response) => response.end('{}'))
  await once(other.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => other.close().closeAllConnections())
  const app = project({
    '.env': Buffer.from('A=ü', 'latin1'),
    'agents.config.ts': 'export default { prot: 1 }',
    'mcp.json': JSON.stringify({
      mcpServers: { good: stdioServer(), bad: { command: 'no-such-program' } },
    }),
  })
  new Database(join(app.cwd, 'wakelog.db')).exec('PRAGMA user_version = 99').close()

  const flags = ['--port', String(other.address().port), '--data', '.']
  expect(await examine(app, flags, { OPENAI_API_KEY: '"sk-hush' })).toMatchObject(
    like({
      code: 1,
      env: /^error: .*Save or send it as UTF-8/,
      config: /^error: .*Did you mean "port"/,
      port: /^error: .*is in use.*--port/,
      data: /^error: .*newer Wakelog.*Upgrade/,
      keys: /^error: OPENAI_API_KEY holds(?!.*hush).*Copy it again/,
      mcp: /^ok: good has \d+ tools\.\nerror: bad: .*no-such-program.*mcp\.json/,
    }),
  )
  expect((await examine(app, ['--data', 'mcp.json/data'])).data).toMatch(
    /^error: .*mcp\.json is a file/,
  )
})

test('a driver that cannot be loaded is named, with the command that builds it', async () => {
  const app = project({
    'break.cjs': 'process.dlopen = () => { throw new Error("Another version.") }',
  })
  const { driver } = await examine(app, [], { NODE_OPTIONS: '--require ./break.cjs' })
  expect(driver).toMatch(/^error: .*Another version.*npm rebuild better-sqlite3/)
})

test('the model is called only with --live, and no key is shown', async () => {
  const model = await startModelServer(['Hi', { status: 401, message: 'Wrong key.' }])
  const app = project({
    '.env': Object.entries(model.env)
      .map((pair) => pair.join('='))
      .join('\n'),
  })
  const quiet = await examine(app)
  expect([quiet.model, model.requests]).toEqual([expect.stringMatching(/^ok: .*Add --live/), []])
  expect(JSON.stringify(quiet)).not.toContain(KEY)

  expect((await examine(app, ['--live'])).model).toMatch(/^ok: .*has answered/)
  expect(await examine(app, ['--live'])).toMatchObject(
    like({ code: 1, model: /^error: .*Wrong key/ }),
  )
})

test('beside a running server all is well, and the server goes on', async () => {
  const app = project({ 'mcp.json': JSON.stringify({ mcpServers: { good: stdioServer() } }) })
  const env = { AGENTS_TOKEN: 'sesame' }
  const url = await urlOf(app.launch(['start', '--port', '0'], { env }))
  await app.launch(['mcp', 'disable', 'good', '--url', url], { env }).ended
  expect(await examine(app, ['--port', new URL(url).port], env)).toMatchObject(
    like({
      code: 0,
      port: /^ok: A Wakelog server is running/,
      data: /^ok: .*latest/,
      mcp: /good is disabled/,
    }),
  )
  expect((await app.launch(['spawn', 'horton/a', '--url', url], { env }).ended).code).toBe(0)
})

eachStore(['SQLite', 'Postgres'])(
  'migrate sets %s up, and --check changes nothing',
  async (store) => {
    const app = project()
    const database = store === 'Postgres' && newDatabase()
    if (database) app.save('.env', `DATABASE_URL=${database}`)

    expect(await app.run('migrate', '--check')).toMatchObject(
      like({ code: 1, stderr: /no tables yet/ }),
    )
    expect((await examine(app)).data).toMatch(/^ok: .*holds nothing yet/)
    const made = database
      ? await sql(database, "SELECT 1 FROM pg_namespace WHERE nspname = '$schema'")
      : readdirSync(app.cwd)
    expect(made).toEqual([])

    expect(await app.run('migrate')).toMatchObject(
      like({ code: 0, stdout: /^Set up .*, in format \d/ }),
    )
    expect(await app.run('migrate', '--check')).toMatchObject(
      like({ code: 0, stdout: /is up to date/ }),
    )
  },
)

test('it says which variables of .env are empty, and which lines are in doubt', async () => {
  const { env } = await examine(project({ '.env': 'A=\nB=“hush”\n' }))
  expect(env).toMatch(
    /^ok: \.env has A \(empty\), B\.\nwarning: line 2 of \.env makes a quote part of B/,
  )
})

test('in a folder of a project, it names the config above', async () => {
  const app = project({ 'agents.config.ts': '', 'entities/a.ts': '' })
  const { stdout } = await app.launch(['doctor', '--port', '0'], { cwd: join(app.cwd, 'entities') })
    .ended
  expect(stdout).toMatch(
    /^warning config .*To use \.\..agents\.config\.ts, run this in its folder/m,
  )
})
