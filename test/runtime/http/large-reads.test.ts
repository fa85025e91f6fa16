import { expect, test } from 'vitest'
import { entities } from 'wakelog'
import { defaultLimits } from '../../../protocol/limits.js'
import { standBack } from '../../../support/event-loop.js'
import { Gate } from '../../../runtime/http/gate.js'
import { checkJsonBody, LargeBodies } from '../../../runtime/http/large-bodies.js'
import { heapSizeOf } from '../../../support/json.js'
import { range, startRuntime, startServer } from '../../support/runtimes.js'

const text = (index, length = 100_000) => `${index} é ,"value": ,"headers":\n`.padEnd(length, 'x')
const same = (a, b) => JSON.stringify(a) === JSON.stringify(b)

test('a state that is sent in parts is the fold of the log', async () => {
  function it(ctx, { key, remove }) {
    if (remove) return ctx.state.rows.delete(key)
    ctx.state.rows.upsert({ key, value: text(key), headers: { value: 1 } })
  }
  const { call, log, state } = await startServer({ it })
  for (const key of [...range(14), 3, 0]) await call('/it/a', { key: `"${key}` })
  await call('/it/a', { key: '"5', remove: true })
  await call('/it/a', { key: '"5' })

  const folded = new Map()
  for (const { type, key, value } of await log('/it/a')) {
    if (type === 'state:rows') void (value ? folded.set(key, value) : folded.delete(key))
  }
  const all = await state('/it/a')
  expect(same(all.rows, [...folded.values()])).toBe(true)
  expect([all.inbox.length, all.runs]).toEqual([18, []])
  expect(Object.keys(await state('/it/a', ['outcomes', 'none']))).toEqual(['outcomes', 'none'])
})

test('the recent page has every queued payload, though the view has omitted them', async () => {
  const limits = { recentBytes: 150_000 }
  const { call, post, pause, http } = await startServer({ it() {} }, { limits })
  await call('/it/a', 0)
  await pause('/it/a')
  const payloads = [range(9000).map(() => ({})), ...range(12).map((index) => text(index))]
  for (const payload of payloads) await post('/it/a', payload)

  const { rows } = (await http('GET', '/v1/entities/it/a/recent')).body
  const inbox = rows.filter(({ collection }) => collection === 'inbox').map(({ value }) => value)
  expect(same(inbox.map(({ payload }) => payload).slice(-13), payloads)).toBe(true)
  expect(inbox.filter((row) => 'aside' in row)).toEqual([])
})

test('lists of large rows end their pages early, and their cursors miss nothing', async () => {
  const it = { handler: (ctx) => ctx.request('big', text(0, 30_000)) }
  const { spawn, http } = await startServer({ it }, { limits: { recentBytes: 100_000 } })
  for (const id of range(10)) await spawn(`/it/${id}`, { args: { text: text(id, 30_000) } })
  await expect
    .poll(async () => (await http('GET', '/v1/entities?status=running')).body.entities)
    .toEqual([])

  for (const name of ['entities', 'requests']) {
    const sizes = []
    for (let cursor = ''; cursor !== null;) {
      const { body } = await http('GET', `/v1/${name}?cursor=${cursor}`)
      sizes.push(body[name].length)
      cursor = body.cursor
    }
    expect(sizes).toEqual([4, 4, 2])
  }
  for (const id of range(10))
    await http('PUT', `/v1/entities/it/${id}/schedules/s`, {
      after: '1d',
      payload: text(0, 30_000),
    })
  expect((await http('GET', '/v1/schedules')).body.schedules).toHaveLength(4)
})

test('a tag query finds its members over several pages, in order', async () => {
  async function finder(ctx) {
    return (await ctx.observe(entities({ tags: { team: 'a' } }))).members.toArray.map(
      ({ url }) => url,
    )
  }
  const runtime = startRuntime({ finder, it() {} }, { limits: { pageSize: 3 } })
  for (const id of range(7)) await runtime.spawn(`/it/${id}`, { tags: { team: 'a' } })
  await runtime.kill('/it/2')
  expect((await runtime.call('/finder/a')).result).toEqual(
    [0, 1, 3, 4, 5, 6].map((id) => `/it/${id}`),
  )
})

test('a large body is refused for its depth before it is parsed, and brackets in text are text', async () => {
  const { http, call } = await startServer({ it: (_, payload) => payload.length })
  // It is not even JSON, which a parse would have said.
  for (const path of ['/v1/entities/it/a/messages', '/rpc']) {
    const { status, body } = await http('POST', path, `{"payload":${'['.repeat(100_000)}`)
    expect([status, body.error.message]).toEqual([413, expect.stringContaining('limits.jsonDepth')])
  }
  const brackets = '\\"[{\\'.repeat(20_000)
  expect((await call('/it/a', [brackets, brackets])).result).toBe(2)
})

test('a large body is checked as a small one is, though it is not copied', async () => {
  const { http } = await startServer({ it: (_, [, zero]) => Object.is(zero, 0) })
  const send = (number) =>
    http(
      'POST',
      '/v1/entities/it/a/messages?wait=9000',
      `{"spawn":true,"payload":["${'x'.repeat(70_000)}",${number}]}`,
    )
  expect((await send('-0')).body.result).toBe(true)
  expect((await send('1e999')).body.error.message).toContain('Infinity')
})

test('a body is measured as it will be parsed, and refused if that would not fit the heap', () => {
  const bodyOf = (value) => Buffer.from(JSON.stringify(value))
  const values = [
    range(30_000).map(() => ({})),
    range(9000).map((id) => ({ id, name: 'some one' })),
  ]
  for (const value of values) {
    const ratio = checkJsonBody(bodyOf(value), defaultLimits) / heapSizeOf(value)
    expect(Math.abs(ratio - 1)).toBeLessThan(0.2)
  }
  expect(() => checkJsonBody(bodyOf(values[0]), defaultLimits, 2 ** 20)).toThrow(
    /2 MiB of memory.*--max-old-space-size/,
  )
  expect(checkJsonBody(bodyOf([text(0, 900_000)]), defaultLimits, 2 ** 20)).toBeGreaterThan(900_000)
})

test('large bodies wait for room, and those behind them are not even read', async () => {
  const body = Buffer.from(JSON.stringify([text(0)]))
  const bodies = new LargeBodies({ ...defaultLimits, messageBytes: body.length }, 2_000_000)
  const admitted = []
  let read = 0
  const admit = () =>
    bodies.admit(
      'a',
      body.length,
      async () => (read++, body),
      () => false,
    )
  const all = range(10).map(() => admit().then((each) => admitted.push(each)))
  async function settlesAt(counts) {
    await expect.poll(() => [admitted.length, read], { interval: 5 }).toEqual(counts)
    for (let turn = 0; turn < 20; turn++) await standBack()
    expect([admitted.length, read]).toEqual(counts)
  }
  await settlesAt([2, 6])
  admitted[0].free()
  await settlesAt([3, 7])
  for (const index of range(10)) await all[index].then(() => admitted[index].free())
})

test("a large body does not wait behind all of another workspace's", async () => {
  const gate = new Gate(1)
  const order = []
  const pass = async (workspace) => {
    const free = await gate.enter(workspace, 1)
    order.push(workspace)
    free()
  }
  await Promise.all([...range(10).map(() => pass('busy')), pass('other')])
  expect(order.indexOf('other')).toBe(2)
})
