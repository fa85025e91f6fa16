import { describe, expect, test } from 'vitest'
import { entities } from 'wakelog'
import { startJob } from '../../support/deploys.js'
import {
  count,
  onMessage,
  range,
  recordingLogger,
  registryOf,
  startRuntime,
} from '../../support/runtimes.js'
import { sized } from '../../support/sizes.js'

const logger = recordingLogger()
const approval = (ctx) => ctx.request('approval')

describe('a step under another name', () => {
  const charging = (charges, name) => async (ctx) => {
    const receipt = await ctx.step(name, () => charges.push(ctx.entityUrl))
    await approval(ctx)
    return receipt
  }

  test('pauses every waiting wake before it runs, and the old name lets them go on', async () => {
    const [charges, urls] = [[], range(sized(10, 100)).map((id) => `/job/${id}`)]
    const runtime = startRuntime({ job: charging(charges, 'charge') })
    const ids = await Promise.all(urls.map((url) => runtime.post(url)))
    await expect.poll(() => runtime.requests()).toHaveLength(urls.length)

    await runtime.restart({ registry: registryOf({ job: charging(charges, 'pay') }) })
    for (const { id } of await runtime.requests()) await runtime.answer(id, { approved: true })
    const paused = async () => (await runtime.list({ status: 'paused' })).entities
    await expect.poll(paused, { timeout: 20_000 }).toHaveLength(urls.length)
    expect((await paused())[0].pausedBy.message).toContain('the step `charge` is no longer made')

    await runtime.restart({ registry: registryOf({ job: charging(charges, 'charge') }) })
    for (const url of urls) await runtime.resume(url)
    for (const [at, url] of urls.entries())
      expect((await runtime.outcome(url, ids[at])).status).toBe('completed')
    expect(charges.sort()).toEqual(urls.sort())
  })

  test('gets the old result once that is accepted, also on later replays', async () => {
    const charges = []
    const runtime = await startJob(charging(charges, 'charge'))
    const next = async (ctx) => [await charging(charges, 'pay')(ctx), await ctx.delay('1h')][0]
    await runtime.deploy(next)
    await runtime.approve()
    await runtime.paused()

    await runtime.resume('/job/a', { accept: true })
    await expect.poll(async () => (await runtime.get('/job/a')).status).toBe('waiting')
    await runtime.deploy(next, '1h')
    expect([(await runtime.ended()).result, charges.length]).toEqual([1, 1])
  })

  test('is known inside a step that waits, and with a retry policy', async () => {
    let charges = 0
    const job = (name) => (ctx) =>
      ctx.step('order', async () => {
        await ctx.step(name, () => charges++, { retry: { maxAttempts: 2 } })
        await approval(ctx)
      })
    const runtime = await startJob(job('charge'))
    await runtime.deploy(job('pay'))
    await runtime.approve()
    expect([(await runtime.paused()).message, charges]).toEqual([
      expect.stringContaining('/step:order#0/step:charge#0'),
      1,
    ])
  })

  test('is not suspected where a wrapper gives new steps the same source', async () => {
    const ran = []
    const job = (names) => async (ctx) => {
      for (const name of names) await ctx.step(name, () => ran.push(name))
      await approval(ctx)
      await ctx.step('after', () => ran.push('after'))
    }
    const runtime = await startJob(job(['b', 'd']))
    await runtime.deploy(job(['a', 'a', 'b', 'c', 'd']))
    await runtime.approve()
    expect((await runtime.ended()).status).toBe('completed')
    expect(ran).toEqual(['b', 'd', 'a', 'a', 'c', 'after'])
  })
})

describe('steps of one name', () => {
  const steps = (ran) => ({
    mail: (ctx) => ctx.step('work', () => (ran.push('mail'), 'mailed')),
    charge: (ctx) => ctx.step('work', () => (ran.push('charge'), 'charged')),
  })

  test('keep their own results in another order', async () => {
    const ran = []
    const { mail, charge } = steps(ran)
    const runtime = await startJob(async (ctx) => [
      await mail(ctx),
      await charge(ctx),
      await approval(ctx),
    ])
    await runtime.deploy(async (ctx) => [await charge(ctx), await mail(ctx), await approval(ctx)])
    await runtime.approve()
    expect([(await runtime.ended()).result.slice(0, 2), ran]).toEqual([
      ['charged', 'mailed'],
      ['mail', 'charge'],
    ])
  })

  test('pause if a new one has taken the place of one that is still there', async () => {
    const ran = []
    const { mail, charge } = steps(ran)
    const runtime = await startJob(async (ctx) => [await charge(ctx), await approval(ctx)])
    await runtime.deploy(async (ctx) => [await mail(ctx), await charge(ctx), await approval(ctx)])
    await runtime.approve()
    expect([(await runtime.paused()).message, ran]).toEqual([
      expect.stringContaining('has taken the result of the step `work`'),
      ['charge'],
    ])
  })

  test('keep their results when their code is edited', async () => {
    const ran = []
    const { mail, charge } = steps(ran)
    const runtime = await startJob(async (ctx) => [await charge(ctx), await approval(ctx)])
    await runtime.deploy(async (ctx) => [await mail(ctx), await approval(ctx)][0])
    await runtime.approve()
    expect([(await runtime.ended()).result, ran]).toEqual(['charged', ['charge']])
  })
})

describe('an answer', () => {
  const asking = (log, questions) => async (ctx) => {
    for (const what of questions) {
      const { approved } = await ctx.request('approval', { what })
      log.push(`${what} ${approved}`)
    }
  }

  test('never reaches a question that is put ahead of its own', async () => {
    const log = []
    const runtime = await startJob(asking(log, ['refund']), { replay: false })
    await runtime.deploy(asking(log, ['delete', 'refund']))
    await runtime.approve()
    expect((await runtime.paused()).message).toContain('payload.what was "refund", and is "delete"')

    await runtime.resume('/job/a', { accept: true })
    await expect.poll(() => runtime.requests()).toMatchObject([{ payload: { what: 'delete' } }])
    expect(log).toEqual([])
    await runtime.answer((await runtime.requests())[0].id, { approved: false })
    expect((await runtime.ended()).status).toBe('completed')
    expect([...new Set(log)]).toEqual(['delete false', 'refund true'])
  })

  test('follows its question to another place', async () => {
    const log = []
    const runtime = await startJob(asking(log, ['a', 'b']))
    await runtime.answer((await runtime.requests())[0].id, { approved: false })
    await expect.poll(() => runtime.requests()).toMatchObject([{ payload: { what: 'b' } }])
    await runtime.deploy(asking(log, ['b', 'a']))
    await runtime.approve()
    expect((await runtime.ended()).status).toBe('completed')
    expect([...new Set(log)].sort()).toEqual(['a false', 'b true'])
  })

  test.each([
    ['milliseconds', () => Date.now()],
    ['text', () => `Asked at ${new Date().toISOString()}`],
    [
      'the days of a clock that has moved on',
      (clock) => new Date(clock.now()).toJSON().slice(0, 10),
    ],
  ])('is given although its payload has a time in %s', async (_, time) => {
    let clock = { now: () => 1.8e12 }
    let paid = 0
    const job = (amount) => async (ctx) => {
      await ctx.request('approval', { amount, at: time(clock) })
      return ++paid
    }
    const runtime = await startJob(job(5), { logger, now: clock.now(), replay: false })
    clock = runtime.clock
    await runtime.deploy(job(6), '3d')
    await runtime.approve()
    expect((await runtime.paused()).message).toContain('payload.amount was 5, and is 6')

    await runtime.deploy(job(5))
    await runtime.resume('/job/a')
    expect((await runtime.ended()).result).toBe(1)
  })

  test('of another entity is kept for a message that is reworded, and not for another target', async () => {
    const others = { echo: (ctx, text) => `${ctx.entityUrl} ${text} ${count(ctx)}` }
    const job = (url, text) => async (ctx) => {
      await ctx.spawn('echo', 'a')
      await ctx.spawn('echo', 'b')
      return [await ctx.ask(url, text), await approval(ctx)][0]
    }
    const runtime = await startJob(job('/echo/a', 'old'), { others, logger })
    await expect.poll(() => runtime.requests()).toHaveLength(1)
    await runtime.deploy(job('/echo/b', 'old'))
    await runtime.approve()
    expect((await runtime.paused()).message).toContain('to was /echo/a, and is /echo/b')

    await runtime.deploy(job('/echo/a', 'new'))
    await runtime.resume('/job/a')
    expect((await runtime.ended()).result).toBe('/echo/a old 1')
  })
})

describe('effects', () => {
  const job =
    (...parts) =>
    async (ctx) => {
      for (const part of parts) await part(ctx)
      return ctx.state.rows.toArray.map(({ key, value }) => key + value).sort()
    }
  const write = (key) => (ctx) => void count(ctx, key)
  const step = (name) => (ctx) => ctx.step(name, () => name)
  const counting = (name) => (ctx) => ctx.step(name, () => count(ctx, 'n'))

  test.each([
    ['that are added to the past are made', [step('a')], [write('x'), step('a')], ['x1'], 1],
    [
      'that are added to the past do not undo later ones',
      [step('a'), write('x'), write('x')],
      [(ctx) => ctx.state.rows.upsert({ key: 'x', value: 9 }), step('a'), write('x'), write('x')],
      ['x2'],
      1,
    ],
    ['that are removed stay', [write('x'), step('a')], [step('a')], ['x1'], 1],
    [
      'that move with their steps are made once',
      [step('a'), write('x'), step('b'), write('y')],
      [step('b'), write('y'), step('a'), write('x')],
      ['x1', 'y1'],
      0,
    ],
    [
      'of an added step build on the present state',
      [counting('a'), counting('c')],
      [counting('a'), (ctx) => ctx.step('b', () => count(ctx)), counting('c')],
      ['n3'],
      0,
    ],
  ])('%s', async (_, before, after, rows, warnings) => {
    const runtime = await startJob(job(...before, approval), { logger })
    await runtime.deploy(job(...after, approval))
    await runtime.approve()
    expect((await runtime.ended()).result).toEqual(rows)
    expect(await runtime.warnings()).toHaveLength(warnings)
  })
})

test('after a wait that is added ahead, the rest is still replayed on the state of its time', async () => {
  const job = (isAdded) => async (ctx) => {
    if (isAdded) await ctx.request('input')
    if (ctx.state.rows.has('charged')) return 'charged already'
    await ctx.step('charge', () => count(ctx, 'charged'))
    return (await approval(ctx)).approved
  }
  const runtime = await startJob(job(false))
  await runtime.deploy(job(true))
  await runtime.approve()
  await expect.poll(() => runtime.requests()).toMatchObject([{ kind: 'input' }])
  await runtime.deploy(job(true))
  await runtime.approve()
  expect((await runtime.ended()).result).toBe(true)
})

/** Deploys while the job waits for an approval, and then gives that. */
async function across(before, after, options = {}) {
  const runtime = await startJob(before, { logger, ...options })
  await expect.poll(() => runtime.requests()).toHaveLength(1)
  await runtime.deploy(after)
  await runtime.approve()
  return runtime
}

describe('children and queries', () => {
  const options = { others: { kid: (_, payload) => payload }, strictReplay: true }
  const spawning = (ids) => async (ctx) => {
    const kids = {}
    for (const id of ids) kids[id] = await ctx.spawn('kid', id, {}, { initialMessage: id })
    await approval(ctx)
    return kids.price.text()
  }

  test('children that are spawned in another order keep their handles', async () => {
    const runtime = await across(
      spawning(['legal', 'price']),
      spawning(['price', 'legal']),
      options,
    )
    expect((await runtime.ended()).result).toEqual(['price'])
  })

  test("a spawn that takes another's place pauses", async () => {
    const runtime = await across(spawning(['price']), spawning(['legal', 'price']), options)
    expect((await runtime.paused()).message).toContain('the place of a child: /kid/price')
  })

  test('queries in another order keep their members', async () => {
    const job = (tags) => async (ctx) => {
      for (const id of ['a', 'b']) await ctx.spawn('kid', id, {}, { tags: { id } })
      await ctx.step('commit', () => {})
      const found = {}
      for (const id of tags) found[id] = await ctx.observe(entities({ tags: { id } }))
      await approval(ctx)
      return found.a.members.toArray.map(({ url }) => url)
    }
    const runtime = await across(job(['a', 'b']), job(['b', 'a']), options)
    expect((await runtime.ended()).result).toEqual(['/kid/a'])
  })
})

describe("agents' runs", () => {
  const withModel = (generate) => ({ model: { provider: { generate } }, payload: 'Hello' })

  test('keep their own answers in another order', async () => {
    const job = (questions) => async (ctx) => {
      const answers = {}
      for (const each of questions)
        answers[each] = (await ctx.useAgent({ systemPrompt: '' }).run(each)).text
      await approval(ctx)
      return answers.fraud
    }
    const model = withModel(async (all) => ({ text: `on ${all.at(-1).content.at(-1).text}` }))
    const runtime = await across(job(['fraud', 'draft']), job(['draft', 'fraud']), model)
    expect((await runtime.ended()).result).toBe('on fraud')
  })

  test('one that is put ahead of a run that waits pauses a strict entity', async () => {
    const pay = { name: 'pay', description: 'Pays.', parameters: { type: 'object' } }
    const tools = [{ ...pay, needsApproval: true, execute: () => 'paid' }]
    const job = (screens) => async (ctx) => {
      if (screens) await ctx.useAgent({ systemPrompt: 'Screen.' }).run('Is it safe?')
      await ctx.useAgent({ systemPrompt: 'Pay.', tools }).run()
    }
    const model = withModel(async () => ({ toolCalls: [{ name: 'pay' }] }))
    const runtime = await across(job(false), job(true), { ...model, strictReplay: true })
    expect((await runtime.paused()).message).toContain("an agent's run has another input")
  })

  test('a strict pause for a hook that is taken away names the hook', async () => {
    const pay = { name: 'pay', description: 'Pays.', parameters: { type: 'object' } }
    const tools = [{ ...pay, needsApproval: true, execute: () => 'paid' }]
    const job = (hooks) => (ctx) => ctx.useAgent({ systemPrompt: 'Pay.', tools, hooks }).run()
    const model = withModel(async () => ({ toolCalls: [{ name: 'pay' }] }))
    const runtime = await across(job({ preTurn() {} }), job({}), { ...model, strictReplay: true })
    expect((await runtime.paused()).message).toContain('`hook:preTurn` is no longer made')
  })
})

test.each([
  ['a date', (isNew) => ({ deleteBefore: isNew ? '2020-01-02' : '2020-01-01' })],
  ['the words by a timestamp', (isNew) => `${isNew ? 'Delete' : 'Refund'}? ${new Date().toJSON()}`],
])('a request in which a deploy changes %s is another question', async (_, payload) => {
  const job = (isNew) => (ctx) => ctx.request('approval', payload(isNew))
  const runtime = await across(job(false), job(true))
  expect((await runtime.paused()).message).toContain('asks something else')
})

test('an id that new code draws ahead of recorded ones is warned of', async () => {
  const job = (draws) => (ctx) => (range(draws).forEach(ctx.uuid), approval(ctx))
  const runtime = await across(job(1), job(2))
  await runtime.ended()
  expect(await runtime.warnings()).toEqual([expect.stringContaining('2 calls, for 1')])
})

test('a call that is removed inside a step that waits pauses', async () => {
  const job = (charges) => (ctx) =>
    ctx.step('order', async () => (charges && (await ctx.step('charge', () => 1)), approval(ctx)))
  const runtime = await across(job(true), job(false))
  expect((await runtime.paused()).message).toContain('/step:order#0/step:charge#0')
})

describe('strictReplay and ctx.patched', () => {
  const job = (ran, check) =>
    onMessage(
      async (ctx) => {
        if (check(ctx)) await ctx.step('fraud', () => void ran.push('fraud'))
        await ctx.step('charge', () => ran.push('charge'))
        await approval(ctx)
        await ctx.step('ship', () => ran.push('ship') && null)
      },
      { strictReplay: true },
    )

  test('a new call ahead of recorded ones pauses, and runs once that is accepted', async () => {
    const ran = []
    const runtime = await startJob(job(ran, () => false))
    await runtime.deploy(job(ran, () => true))
    await runtime.approve()
    expect((await runtime.paused()).message).toMatch(/step `fraud` is new.*ctx\.patched/)
    expect(ran).toEqual(['charge'])
    await runtime.resume('/job/a', { accept: true })
    await runtime.ended()
    expect(ran).toEqual(['charge', 'fraud', 'ship'])
  })

  test('behind a patch, old wakes pass it by and new ones make it, through later deploys', async () => {
    const ran = []
    const patched = () => job(ran, (ctx) => ctx.patched('fraud'))
    const runtime = await startJob(job(ran, () => false))
    await runtime.deploy(patched())
    const id = await runtime.post('/job/b')
    await expect.poll(() => runtime.requests()).toHaveLength(2)
    await runtime.deploy(patched())
    await runtime.approve()
    const outcomes = [await runtime.ended(), await runtime.outcome('/job/b', id)]
    expect(outcomes.map(({ status }) => status)).toEqual(['completed', 'completed'])
    expect(ran).toEqual(['charge', 'fraud', 'charge', 'ship', 'ship'])
  })

  test('a patch in a loop is false for the rounds that have passed', async () => {
    const loop = (check) => async (ctx) => {
      const seen = []
      while (seen.push(check(ctx)) < 4) await ctx.delay('1h')
      return seen
    }
    const runtime = await startJob(loop(() => false))
    await runtime.advance('1h')
    await expect.poll(async () => (await runtime.get('/job/a')).status).toBe('waiting')
    await runtime.deploy(
      loop((ctx) => ctx.patched('new')),
      '1h',
    )
    await runtime.advance('1h')
    expect((await runtime.ended()).result).toEqual([false, false, true, true])
  })

  test('steps in another order do not pause', async () => {
    const order = (names) =>
      onMessage(
        async (ctx) => {
          for (const name of names) await ctx.step(name, () => count(ctx, name))
          await approval(ctx)
        },
        { strictReplay: true },
      )
    const runtime = await startJob(order(['a', 'b']))
    await runtime.deploy(order(['b', 'a']))
    await runtime.approve()
    expect((await runtime.ended()).status).toBe('completed')
  })

  test('a removed call pauses at the end, and the wake completes once that is accepted', async () => {
    const runtime = await startJob(async (ctx) => (await ctx.step('gone', () => 1), approval(ctx)))
    await runtime.deploy(approval)
    await runtime.approve()
    expect((await runtime.paused()).message).toContain('the step `gone` is no longer made')
    await runtime.resume('/job/a', { accept: true })
    expect((await runtime.ended()).result).toEqual({ approved: true })
  })
})

describe('a new version of the state', () => {
  const paying = (field, writes) => async (ctx, order) => {
    if (order) return ctx.state.rows.insert({ key: 'order', [field]: 110 })
    const before = ctx.state.rows.get('order')[field]
    if (writes) count(ctx)
    await approval(ctx)
    await ctx.step('check', () => {})
    return `pay ${before} ${ctx.state.rows.get('order')[field]}`
  }

  async function deployVersion(writes, more = {}) {
    let migrations = 0
    const old = onMessage(paying('amount', writes))
    const runtime = await startJob(old, { payload: true, logger })
    const id = await runtime.post('/job/a')
    await expect.poll(() => runtime.requests()).toHaveLength(1)
    function migrate(ctx) {
      migrations++
      ctx.state.rows.upsert({ key: 'order', total: ctx.state.rows.get('order').amount })
    }
    const extra = typeof more === 'function' ? more(old) : more
    await runtime.deploy(onMessage(paying('total', writes), { version: 2, migrate, ...extra }))
    await runtime.approve()
    return { runtime, paid: () => runtime.outcome('/job/a', id), migrations: () => migrations }
  }

  test('is made first for a wake that has written no state', async () => {
    const { runtime, paid, migrations } = await deployVersion(false, { strictReplay: true })
    expect([(await paid()).result, migrations()]).toEqual(['pay 110 110', 1])
    expect(await runtime.rows('/job/a')).toEqual([{ key: 'order', total: 110 }])
  })

  test('waits for a wake that ends on the previous definition', async () => {
    const previous = ({ handler, state }) => ({ previous: { 1: { handler, state } } })
    const { runtime, paid, migrations } = await deployVersion(true, previous)
    expect([(await paid()).result, migrations(), await runtime.warnings()]).toEqual([
      'pay 110 110',
      0,
      [],
    ])
    await runtime.post('/job/a')
    await expect.poll(() => runtime.rows('/job/a')).toContainEqual({ key: 'order', total: 110 })
  })

  test('is warned of if a wake has written state and has no previous definition', async () => {
    const { runtime, paid } = await deployVersion(true)
    await paid()
    expect(await runtime.warnings()).toEqual([expect.stringMatching(/version 1.*previous: \{ 1:/)])
  })

  test('pauses such a wake if it is strict', async () => {
    const { runtime } = await deployVersion(true, { strictReplay: true })
    expect((await runtime.paused()).message).toContain('it began on state of version 1')
  })

  test.each([
    [{ previous: { 1: { handler() {} } } }, 'Raise version'],
    [{ version: 2, previous: { 1: {} } }, 'in previous[1], give it a handler'],
    [{ version: 2, previous: { 1: { handler() {}, stat: {} } } }, '"state"'],
    [{ version: 2, previous: { old: { handler() {} } } }, 'has the key "old"'],
    [{ version: 2, previous: [] }, 'Write previous'],
    [{ strictReplay: 'yes' }, 'Give true or false'],
  ])('a definition with %j is refused', (fields, message) => {
    expect(() => registryOf({ job: onMessage(() => {}, fields) })).toThrow(message)
  })
})
