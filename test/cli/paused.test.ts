import { expect, test } from 'vitest'
import { callAgents, launchAgents } from '../support/processes.js'
import { count, onMessage, range, startServer } from '../support/runtimes.js'
import { startDiverged, startTroubled } from '../support/diverged.js'
import { complains } from './support.js'

const runOn =
  (server) =>
  (...args) =>
    callAgents([...args, '--url', server.url])

const ways = /"agents resume \/order\/0".*--accept.*"agents cancel/

test('ps, inspect and observe say why an entity is paused, and what to do', async () => {
  const { server } = await startDiverged(2)
  const run = runOn(server)
  const { message } = (await server.get('/order/0')).pausedBy

  expect((await run('ps')).stderr).toMatch(
    /^Paused \(REPLAY_DIVERGED\): 2 entities of the type order\. "agents inspect \/order\/\d".*"agents resume --type order"/,
  )
  const { stdout } = await run('inspect', 'order/0')
  expect(stdout).toContain(`pausedBy     REPLAY_DIVERGED\nnext         ${message}`)
  expect(stdout).toMatch(ways)

  // The timeline has the message, so the notice leaves it out.
  const observed = await run('observe', 'order/0', '--no-follow')
  expect(observed.stdout).toContain(message)
  expect(observed.stderr).toMatch(/^\/order\/0 is paused \(REPLAY_DIVERGED\)\. Run /)
  expect(observed.stderr).toMatch(ways)

  expect((await run('cancel', 'order/0')).stderr).toMatch(/is paused .*"agents resume \/order\/0"/)
})

test('a command that waits says that the entity is paused, and goes on waiting', async () => {
  const { server } = await startDiverged(1)
  const { message } = (await server.get('/order/0')).pausedBy
  const launch = (args, options?) => launchAgents([...args, '--url', server.url], options)
  const sending = launch(['send', 'order/0', 'ping', '--wait'])
  const observing = launch(['observe', 'order/0', '--from', 'now'])
  const chatting = launch(['chat', 'order/0'], { input: 'ping' })

  for (const each of [sending, observing]) {
    await complains(each, ways)
    expect(each.output.stderr).toContain(message)
  }
  await chatting.printed(/is paused \(REPLAY_DIVERGED\)\. Run "agents resume/)
  expect(chatting.output.stdout.split(message)).toHaveLength(2)

  await runOn(server)('resume', 'order/0', '--accept')
  expect(await sending.ended).toMatchObject({ code: 0, stdout: 'pong\n' })
  expect(sending.output.stderr.match(/is paused \(/g)).toHaveLength(1)
  expect((await chatting.ended).code).toBe(0)
})

test('it says so too of a child, and of a pause by hand', async () => {
  const server = await startServer({
    child: (ctx) => ctx.request('input', {}),
    async parent(ctx) {
      const child = await ctx.spawn('child', "it's", {}, { initialMessage: 'go' })
      return child.text()
    },
  })
  const sending = launchAgents(['send', 'parent/a', 'go', '--spawn', '--wait', '--url', server.url])
  await expect.poll(() => server.requests()).toHaveLength(1)
  await server.pause("/child/it's")
  await complains(
    sending,
    /^\/child\/it's is paused\. "agents resume '\/child\/it'\\''s'" lets it go on\.\n$/,
  )
})

test('resume --type resumes all of a type, and --accept lets them go on', async () => {
  const { server, charges } = await startDiverged(20, { other: onMessage((ctx) => count(ctx)) })
  const run = runOn(server)
  const withStatus = async (status) => (await server.list({ type: 'order', status })).entities
  await server.spawn('/other/a')
  await server.pause('/other/a')

  const resumed = { code: 0, stdout: 'Resumed 20 entities of the type order\n' }
  expect(await run('resume', '--type', 'order')).toMatchObject(resumed)
  await expect.poll(() => withStatus('paused')).toHaveLength(20)

  expect(await run('resume', '--type', 'order', '--accept')).toMatchObject(resumed)
  await expect.poll(() => withStatus('idle')).toHaveLength(20)
  expect([charges.length, (await server.get('/other/a')).status]).toEqual([20, 'paused'])
  expect(await run('resume', '--type', 'order')).toMatchObject({
    code: 0,
    stderr: 'No entity of the type order is paused.\n',
  })
})

test('resume --type reads every page, and goes on past a failure', async () => {
  const command = ({ name, url }, next) =>
    name === 'resume' && url === '/idle/7' ? Promise.reject(new Error('Not this one.')) : next()
  const plugins = [{ name: 'rules', around: { command } }]
  const server = await startServer({ idle: () => {} }, { plugins, limits: { pageSize: 10 } })
  for (const id of range(25)) await server.spawn(`/idle/${id}`).then(({ url }) => server.pause(url))

  expect(await runOn(server)('resume', '--type', 'idle')).toMatchObject({
    code: 1,
    stdout: 'Resumed 24 entities of the type idle\n',
    stderr: expect.stringMatching(/^\/idle\/7 was not resumed: .*\nerror: 1 of 25 could not/),
  })
  expect((await server.list({ status: 'paused' })).entities).toMatchObject([{ url: '/idle/7' }])
})

test('resume takes an entity or a type that exists', async () => {
  const run = runOn(await startServer({ order: () => {} }))
  const refusal = (code, pattern) => ({ code, stderr: expect.stringMatching(pattern) })
  expect(await run('resume')).toMatchObject(refusal(2, /^error: Give an entity, or --type/))
  expect(await run('resume', 'order/a', '--type', 'order')).toMatchObject(refusal(2, /not both/))
  expect(await run('resume', '--type', 'ordr')).toMatchObject(refusal(1, /Did you mean "order"/))
})

test("a replay's warning, and a clean-up that failed or was skipped, show in their wakes", async () => {
  const server = await startTroubled()
  expect((await runOn(server)('observe', 'job/a', '--no-follow')).stdout).toMatch(
    /warning The replay of[^]*did two[^]*warning The replay of[^]*cancelled[^]*CLEANUP_FAILED: .*No refund[^]*CLEANUP_SKIPPED/,
  )
  const { stdout } = await launchAgents(['chat', 'job/a', '--url', server.url]).ended
  expect(stdout).toMatch(
    /did one\n.*two\n.*did two\n.*three\n! The replay of.*\n.*did three\n.*four\n! .*No refund\n! .*skipped.*\n■ Cancelled/,
  )
})
