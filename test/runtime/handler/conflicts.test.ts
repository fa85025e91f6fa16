/** Calls and writes that meet: side by side, across a retry, and in shared state that is not loaded. */
import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, test } from 'vitest'
import { calling, resultsOf, tool } from '../../support/agents.js'
import { startModelServer } from '../../support/model-server/index.js'
import { onMessage, startRuntime } from '../../support/runtimes.js'

describe('two steps side by side that insert one key', () => {
  const both = (ctx, code) =>
    Promise.allSettled(['a', 'b'].map((name) => ctx.step(name, () => code(name))))

  test('cannot both succeed, and the second does none of its work', async () => {
    const paid = []
    async function job(ctx) {
      const ends = await both(ctx, async (name) => {
        ctx.state.rows.insert({ key: 'lock', name })
        await sleep(5)
        paid.push(name)
      })
      return ends.map(({ reason }) => reason?.code ?? 'ok')
    }
    const runtime = startRuntime({ job })
    expect([(await runtime.call('/job/a')).result, paid]).toEqual([['ok', 'DUPLICATE_KEY'], ['a']])
    expect(await runtime.rows('/job/a')).toEqual([{ key: 'lock', name: 'a' }])
  })

  test('both succeed if each has looked first, and has seen no row', async () => {
    const ensure = (ctx) => ctx.state.rows.has('row') || ctx.state.rows.insert({ key: 'row' })
    const job = async (ctx) => (await both(ctx, () => ensure(ctx))).map(({ status }) => status)
    const runtime = startRuntime({ job })
    expect((await runtime.call('/job/a')).result).toEqual(['fulfilled', 'fulfilled'])
  })
})

test.each([1, 2])(
  'after %i failures, a retry makes the calls that have the names of those in a catch block',
  async (failures) => {
    const log = []
    let attempts = 0
    async function handle(ctx) {
      const notify = (text) => ctx.step('notify', () => log.push(text))
      try {
        await ctx.step('charge', () =>
          ++attempts > failures ? 1 : Promise.reject(new Error('No')),
        )
        ctx.state.rows.upsert({ key: 'status', value: 'paid' })
        await notify('paid')
        await ctx.delay('1h')
        return ctx.now()
      } catch (error) {
        ctx.state.rows.upsert({ key: 'status', value: 'failed' })
        await notify('failed')
        await ctx.delay('1h')
        throw error
      } finally {
        await notify('finally')
      }
    }
    const job = onMessage(handle, { strictReplay: true, retry: { maxAttempts: 3, backoff: 0 } })
    const runtime = startRuntime({ job }, { now: 0 })
    const id = await runtime.post('/job/a')
    const waiting = async () => [(await runtime.get('/job/a')).status, log.at(-1)]
    for (const last of ['failed', 'paid']) {
      await expect.poll(async () => (await runtime.settle(), waiting())).toEqual(['waiting', last])
      runtime.clock.jump('1h')
    }

    expect((await runtime.outcome('/job/a', id)).result).toBe(7_200_000)
    expect(log).toEqual(['failed', 'finally', 'paid'])
    expect(await runtime.rows('/job/a')).toEqual([{ key: 'status', value: 'paid' }])
  },
)

describe('the first mkdb of state that exists, in a tool', () => {
  async function callTool(use) {
    const model = await startModelServer([calling('use'), 'Done.'])
    const open = (ctx) => ctx.mkdb('board', { rows: {} }).rows
    const runtime = startRuntime({
      seed: (ctx) => open(ctx).insert({ key: 'n', value: 1 }),
      agent: (ctx) =>
        ctx
          .useAgent({
            ...model.config('messages'),
            tools: [tool('use', () => use(() => open(ctx)))],
          })
          .run(),
    })
    await runtime.call('/seed/a')
    await runtime.call('/agent/a', 'Go')
    const [{ text }] = resultsOf(model.requests[1])
    return { text, rows: (await runtime.sharedState('board')).rows }
  }

  test('reads and updates its rows', async () => {
    const found = await callTool((open) => {
      const rows = open()
      rows.update('n', (row) => row.value++)
      return rows.get('n').value
    })
    expect(found).toEqual({ text: '2', rows: [{ key: 'n', value: 2 }] })
  })

  test('inserts a new row after outside work, which is done once', async () => {
    let paid = 0
    const found = await callTool(async (open) => {
      await sleep(1, paid++)
      open().insert({ key: 'receipt' })
      return 'paid'
    })
    expect([found.text, found.rows.length, paid]).toEqual(['paid', 2, 1])
  })

  test('does not repeat outside work if it then reads a row too early', async () => {
    let paid = 0
    const found = await callTool(async (open) => (await sleep(1, paid++), open().size))
    expect([found.text, paid]).toEqual([expect.stringContaining('Outcome unknown'), 1])
  })
})
