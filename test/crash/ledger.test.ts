import { expect, test } from 'vitest'
import { createAgentsClient } from 'wakelog'
import { fixture, startProcess } from '../support/processes.js'
import { range } from '../support/runtimes.js'

const CALLERS = 32
const EACH = 160
const ACCOUNTS = 8
const KILLS = 7
const TOTAL = CALLERS * EACH

test('5,120 messages from 32 callers are each counted once and in order, through 7 SIGKILLs', async () => {
  const server = await startProcess(fixture('ledger.config.ts'))
  const client = createAgentsClient({ baseUrl: server.url })
  await client.spawn('/ledger/main')

  const seen = []
  let reconnects = 0
  const watching = new AbortController()
  const onConnection = (connected) => connected && reconnects++
  const observer = (async () => {
    for await (const { events } of client.events('/ledger/main', {
      signal: watching.signal,
      onConnection,
    })) {
      seen.push(...events)
    }
  })()

  // Progress sets the kills off, so each lands among messages in flight however fast the machine is.
  let sent = 0
  const crashes = []
  const replies = range(ACCOUNTS).map(() => [])
  async function call(caller) {
    const account = caller % ACCOUNTS
    for (const number of range(EACH)) {
      const options = { idempotencyKey: `${caller}-${number}`, spawn: true }
      const outcome = await client[caller % 3 ? 'ask' : 'send'](
        `/account/${account}`,
        { caller, number },
        options,
      )
      if ('result' in outcome) replies[account].push(outcome.result)
      if (++sent % Math.ceil(TOTAL / (KILLS + 0.5)) === 0) crashes.push(server.crash())
    }
  }
  await Promise.all(range(CALLERS).map(call))
  await Promise.all(crashes)
  await expect.poll(async () => (await client.list({ status: 'running' })).entities).toEqual([])
  expect(crashes).toHaveLength(KILLS)

  const totals = async (url) =>
    Object.fromEntries(
      (await client.state(url, ['totals'])).totals.map(({ key, value }) => [key, value]),
    )
  const byCaller = Object.fromEntries(range(CALLERS).map((caller) => [`caller-${caller}`, EACH]))
  expect(await totals('/ledger/main')).toEqual({ all: TOTAL, ...byCaller })
  for (const account of range(ACCOUNTS)) {
    expect(await totals(`/account/${account}`)).toEqual({ n: TOTAL / ACCOUNTS })
    expect(new Set(replies[account]).size).toBe(replies[account].length)
  }

  const stored = []
  for await (const { events } of client.events('/ledger/main', { follow: false }))
    stored.push(...events)
  await expect.poll(() => seen.length).toBe(stored.length)
  watching.abort()
  await observer
  expect(seen).toEqual(stored)
  expect(seen.filter(({ type }) => type === 'message_received')).toHaveLength(TOTAL)
  expect(reconnects).toBeGreaterThan(0)
})

test('each of 500 spawns is absent or whole after a SIGKILL, and every acknowledged one exists', async () => {
  const server = await startProcess(fixture('app.config.ts'))
  const client = createAgentsClient({ baseUrl: server.url, retryMs: 0 })
  const acknowledged = []
  let crashing
  await Promise.all(
    range(20).map(async (caller) => {
      for (const index of range(25)) {
        const url = `/counter/${caller}-${index}`
        await client.spawn(url, { initialMessage: 'go' }).then(
          () => acknowledged.push(url) % 130 === 0 && (crashing = server.crash()),
          () => crashing,
        )
      }
    }),
  )
  await crashing
  await expect.poll(async () => (await client.list({ status: 'running' })).entities).toEqual([])

  const urls = (await client.list({ limit: 1000 })).entities.map(({ url }) => url)
  expect(acknowledged.length).toBeGreaterThan(260)
  expect(urls).toEqual(expect.arrayContaining(acknowledged))
  for (const url of urls)
    expect((await client.state(url, ['totals'])).totals).toEqual([{ key: 'n', value: 1 }])
})
