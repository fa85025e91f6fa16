import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { createAgentsClient } from 'wakelog'
import { calling } from '../support/agents.js'
import { startModelServer } from '../support/model-server/index.js'
import { count, range, startServer } from '../support/runtimes.js'
import { startWorker } from '../support/workers.js'
import { complains, project, urlOf } from './support.js'

/** A config whose orders wait for an approval. Only the large ones are charged first. */
const shop = ({ step = 'charge', before = '', config = '{}' } = {}) => `
import { appendFileSync, writeSync } from 'node:fs'
import { defineEntity } from 'wakelog'
defineEntity('order', {
  async handler(ctx, wake) {
    ${before}
    if (wake.payload.isLarge) await ctx.step('${step}', () => appendFileSync('charges', '$'))
    return ctx.request('approval', {})
  },
})
export default ${config}`

async function placeOrders(client, { small = 0, large = 0 }) {
  const order = (isLarge) => (id) =>
    client.send(`/order/${isLarge ? 'l' : 's'}${id}`, { isLarge }, { spawn: true })
  await Promise.all([...range(small).map(order(false)), ...range(large).map(order(true))])
  await expect.poll(() => client.requests()).toHaveLength(small + large)
}

/** `agents start` with waiting orders, and `agents check` on other code in another folder. */
async function startShop(orders, config?) {
  const app = project({ 'agents.config.ts': shop({ config }) })
  const url = await urlOf(app.launch(['start', '--port', '0']))
  const client = createAgentsClient({ baseUrl: url })
  await placeOrders(client, orders)

  async function check(source, ...flags) {
    const next = project({ 'agents.config.ts': source, '.env': `AGENTS_URL=${url}` })
    return {
      ...(await next.run('check', ...flags)),
      has: (name) => existsSync(join(next.cwd, name)),
    }
  }
  return { client, url, check }
}

test('it groups what new code would do to the waiting wakes, and changes nothing', async () => {
  const config = '{ limits: { pageSize: 4 } }'
  const { client, url, check } = await startShop({ small: 2, large: 5 }, config)
  const listed = async () => (await client.list({ type: 'order' })).entities
  const before = await listed()

  expect(await check(shop({ config }))).toMatchObject({
    code: 0,
    stdout: `7 wakes are under way on ${url}.\norder\n  7 continue.\n`,
    stderr: '',
  })

  const renamed = await check(shop({ step: 'pay' }))
  expect(renamed.code).toBe(1)
  expect(renamed.stdout).toMatch(
    /^ {2}2 continue\.\n {2}5 (may )?pause: the step `charge` is no longer made.*\.\n {4}(\/order\/l\d,? ){3}and 2 more\n$/m,
  )
  expect(renamed.stderr).toContain('ctx.patched()')
  expect([renamed.has('charges'), renamed.has('.agents')]).toEqual([false, false])
  expect(await listed()).toEqual(before)
})

test("the app's output, timers and rejections spoil nothing, and no more of it runs", async () => {
  const { check } = await startShop({ small: 1, large: 1 })
  const before = `console.log('Noise')
    writeSync(1, 'More noise')
    setInterval(() => { throw new Error('Stray') }, 1)
    void Promise.reject(new Error('Stray'))
    await new Promise((resolve) => setTimeout(resolve, 20))`
  const config = `{
    onStart: () => appendFileSync('ran', ''),
    plugins: [{ name: 'rules', around: { wake: (_, next) => (appendFileSync('ran', ''), next()) } }],
    mcp: { servers: { a: { command: process.execPath, args: ['-e', 'fs.writeFileSync("ran", "")'] } } },
  }`
  const { code, stdout, stderr, has } = await check(shop({ before, config }), '--json')

  expect([code, has('ran')]).toEqual([0, false])
  expect(JSON.parse(stdout)).toEqual({
    passes: true,
    total: 2,
    groups: [{ type: 'order', outcome: 'continues', count: 2, examples: expect.any(Array) }],
  })
  expect([stderr.match(/uncaught: Stray/g).length, stderr]).toEqual([
    1,
    expect.stringContaining('More noise'),
  ])
})

test('reasons that differ for each entity do not fill the screen', async () => {
  const { check } = await startShop({ small: 13 })
  const { code, stdout } = await check(shop({ before: 'throw new Error(ctx.entityUrl)' }))
  expect([code, stdout.match(/1 fails: the handler throws: \/order/g)?.length]).toEqual([1, 10])
  expect(stdout).toContain('3 fail for other reasons')
})

test('code that cannot be checked is an error, never a pass', async () => {
  const { check } = await startShop({ small: 1 })
  const results = await Promise.all([
    check(shop({ before: 'process.exit(0)' })),
    check(shop({ config: '{ prot: 1 }' })),
    check(shop(), '--type', 'ordr'),
  ])
  expect(results).toMatchObject(
    [/ended the check with code 0/, /Did you mean "port"/, /Did you mean "order"/].map(
      (pattern) => ({ code: 1, stdout: '', stderr: expect.stringMatching(pattern) }),
    ),
  )
})

test('a handler that never yields is stopped', { tags: ['slow'] }, async () => {
  const { check } = await startShop({ small: 1 })
  const stuck = shop({ before: 'for (;;);', config: '{ limits: { replayMs: 100 } }' })
  expect(await check(stuck)).toMatchObject({ code: 1, stderr: expect.stringMatching(/endless/) })
})

test("a worker's next code is checked from its own config, and old state is named", async () => {
  const server = await startServer({})
  await startWorker(server, { order: (ctx) => (count(ctx), ctx.request('approval', {})) })
  await server.post('/order/a')
  await expect.poll(() => server.requests()).toHaveLength(1)

  const source = `import { defineEntity } from 'wakelog'
  defineEntity('order', {
    state: { rows: {} },
    version: 2,
    migrate() {},
    handler: (ctx) => (ctx.state.rows.upsert({ key: 'n', amount: 1 }), ctx.request('approval', {})),
  })`
  const app = project({ 'agents.config.ts': source })
  expect(await app.run('check', '--url', server.url)).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('1 may fail: it began on state of version 1'),
  })
})

test("a type that the config lacks fails the check, unless it is a worker's", async () => {
  const wait = (ctx) => ctx.request('approval', {})
  const server = await startServer({ dropped: wait })
  await startWorker(server, { remote: wait })
  await Promise.all([server.post('/dropped/a'), server.post('/remote/a')])
  await expect.poll(() => server.requests()).toHaveLength(2)

  const app = project({ 'agents.config.ts': shop() })
  const check = (...flags) => app.run('check', '--url', server.url, ...flags)
  expect(await check()).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(
      /dropped\n {2}1 is not checked: this config lacks the type\.\n {4}\/dropped\/a\nremote\n {2}1 is skipped: a worker/,
    ),
  })
  expect((await check('--type', 'remote')).code).toBe(0)
})

test("the built-in and the plugins' types are checked, with no key and no model call", async () => {
  const model = await startModelServer([
    calling('pay'),
    { calls: [{ name: 'bash', args: { command: 'true' } }] },
  ])
  const app = project({
    'agents.config.ts': `import { createEntityRegistry } from 'wakelog'
import { mcp } from 'wakelog/mcp'
const pay = { name: 'pay', description: 'Pays.', parameters: { type: 'object' }, needsApproval: true, execute() {} }
const types = createEntityRegistry().define('clerk', {
  handler: (ctx) => ctx.useAgent({ systemPrompt: 'Pay.', provider: 'anthropic', tools: [pay, ...mcp.tools()] }).run(),
})
export default { plugins: [{ name: 'office', types }] }`,
  })
  const url = await urlOf(app.launch(['start', '--port', '0'], { env: model.env }))
  const client = createAgentsClient({ baseUrl: url })
  for (const [index, entity] of ['/clerk/a', '/horton/a'].entries()) {
    await client.send(entity, { text: 'Go' }, { spawn: true })
    await expect.poll(() => client.requests()).toHaveLength(index + 1)
  }

  const { code, stdout } = await app.run('check', '--url', url)
  expect([code, stdout]).toEqual([
    0,
    expect.stringMatching(/clerk\n {2}1 continues\.\nhorton\n {2}1 continues\./),
  ])
  expect(model.requests).toHaveLength(2)
})

test('--watch prints the verdict after a reload, if any wakes are under way', async () => {
  const config = `{ auth: (request) => request.headers.has('authorization') && { operator: true } }`
  const app = project({ 'agents.config.ts': shop({ config }) })
  const server = app.launch(['start', '--watch', '--port', '0'])
  const client = createAgentsClient({ baseUrl: await urlOf(server), token: 'of-the-app' })
  await placeOrders(client, { small: 1, large: 1 })

  app.save('agents.config.ts', shop({ step: 'pay', config }))
  await server.printed(
    /listening.*\n.*listening.*\n2 wakes are under way\. With the new code:\norder\n {2}1 continues\.\n {2}1 (may pause|pauses): the step `charge`/,
  )

  // A check that fails leaves the server as it is.
  app.save('agents.config.ts', shop({ before: 'process.exit(3)', config }))
  await complains(server, /warning: the wakes under way were not checked.*code 3/)
  expect(await client.requests()).toHaveLength(2)
})
