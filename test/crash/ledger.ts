import { expect } from 'vitest'
import { range } from '../support/runtimes.js'

const CALLERS = 32
const ACCOUNTS = 8

/** Sends `each` messages from each of 32 callers, sets the faults off on the way, and checks every count. */
export async function keepLedger(client, faults, each) {
  const total = CALLERS * each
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

  // Progress sets the faults off, so each lands among messages in flight however fast the machine is.
  let sent = 0
  const crashes = []
  const struckAt = []
  let earlier
  const replies = range(ACCOUNTS).map(() => [])
  async function call(caller) {
    const account = caller % ACCOUNTS
    for (const number of range(each)) {
      // The messages that are meant for a fault wait until the one before it is over.
      await earlier
      const options = { idempotencyKey: `${caller}-${number}`, spawn: true }
      const outcome = await client[caller % 3 ? 'ask' : 'send'](
        `/account/${account}`,
        { caller, number },
        options,
      )
      if ('result' in outcome) replies[account].push(outcome.result)
      if (++sent % Math.ceil(total / (faults.length + 0.5)) === 0) {
        const fault = faults[crashes.length]
        earlier = crashes.at(-1)
        crashes.push(Promise.resolve(earlier).then(() => (struckAt.push(sent), fault())))
      }
    }
  }
  await Promise.all(range(CALLERS).map(call))
  await Promise.all(crashes)
  await expect.poll(async () => (await client.list({ status: 'running' })).entities).toEqual([])
  expect(crashes).toHaveLength(faults.length)
  expect(Math.max(...struckAt)).toBeLessThan(total)

  const totals = async (url) =>
    Object.fromEntries(
      (await client.state(url, ['totals'])).totals.map(({ key, value }) => [key, value]),
    )
  const byCaller = Object.fromEntries(range(CALLERS).map((caller) => [`caller-${caller}`, each]))
  expect(await totals('/ledger/main')).toEqual({ all: total, ...byCaller })
  for (const account of range(ACCOUNTS)) {
    expect(await totals(`/account/${account}`)).toEqual({ n: total / ACCOUNTS })
    expect(new Set(replies[account]).size).toBe(replies[account].length)
  }

  const stored = []
  for await (const { events } of client.events('/ledger/main', { follow: false }))
    stored.push(...events)
  await expect.poll(() => seen.length).toBe(stored.length)
  watching.abort()
  await observer
  expect(seen).toEqual(stored)
  expect(seen.filter(({ type }) => type === 'message_received')).toHaveLength(total)
  expect(reconnects).toBeGreaterThan(0)
}
