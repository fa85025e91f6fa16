import fc from 'fast-check'
import { expect, test } from 'vitest'
import { startAgent, tool } from '../../support/agents.js'
import { formats } from '../../support/model-server/index.js'
import { sized } from '../../support/sizes.js'

const seed = Number(process.env.SEED ?? 20_261)
const numRuns = Number(process.env.RUNS ?? sized(8, 25))

const call = fc.record(
  {
    name: fc.constantFrom('quick', 'slow', 'big', 'gated', 'nap', 'fails', 'no.such'),
    args: fc.constantFrom({}, {}, {}, '', '{"a":', '{"\\ud83d":"\\ud83d"}'),
    id: fc.constantFrom('same', 'bad id'),
  },
  { requiredKeys: ['name', 'args'] },
)
const reply = fc.oneof(
  {
    weight: 8,
    arbitrary: fc.record({
      thinking: fc.constantFrom('', 'Hm.'),
      text: fc.constantFrom('', ' ', 'Text \ud83d'),
      calls: fc.array(call, { maxLength: 4 }),
      stop: fc.constantFrom(undefined, undefined, undefined, undefined, 'length', 'refusal'),
    }),
  },
  fc.constantFrom(
    { status: 529 },
    { status: 400, message: 'prompt is too long' },
    { text: 'Ha', cut: true },
  ),
)
const action = fc.record({
  what: fc.constantFrom(
    'send',
    'send',
    'steer',
    'cancel',
    'crash',
    'approve',
    'deny',
    'wait',
    'switch',
  ),
  /** Turns of the event loop that pass first, so that it lands anywhere in a run. */
  after: fc.integer({ min: 0, max: 60 }),
})
const scenario = fc.record({
  replies: fc.array(reply, { minLength: 5, maxLength: 15 }),
  actions: fc.array(action, { minLength: 8, maxLength: 25 }),
  keepLast: fc.integer({ min: 1, max: 6 }),
  strategy: fc.constantFrom('auto', 'clear', 'summarize', 'drop'),
  offload: fc.boolean(),
  replay: fc.boolean(),
})

async function turns(count) {
  for (let turn = 0; turn < count; turn++) await new Promise(setImmediate)
}

async function play({ replies, actions, keepLast, strategy, offload, replay }) {
  const executed = []
  let format = 0
  const once = (name, execute, rest) =>
    tool(name, (...args) => (executed.push(args[4].idempotencyKey), execute()), rest)
  const agent = await startAgent(
    'messages',
    (_, index) => replies[index] ?? 'Done.',
    (ctx) => ({
      ...agent.model.config(formats[format % 3]),
      tools: [
        once('quick', () => '', { concurrencySafe: true }),
        once('slow', () => turns(20), { concurrencySafe: true }),
        once('big', () => 'x'.repeat(3000)),
        once('gated', () => 'Ran', { needsApproval: true, concurrencySafe: true }),
        once('fails', () => Promise.reject(new Error('Oops'))),
        tool('nap', () => ctx.delay('1s'), { concurrencySafe: true }),
      ],
      compaction: { contextWindow: 600, keepLast, strategy },
      offload,
    }),
    { replay },
  )
  const { runtime, model, post, rows } = agent

  const ids = [await post('Start')]
  const answer = async (approved) => {
    for (const { id } of await runtime.requests()) await runtime.answer(id, { approved })
  }
  const acts = {
    send: async () => ids.push(await post('More')),
    steer: async () => ids.push(await post('Rather', { mode: 'steer' })),
    cancel: () => runtime.cancel('/agent/a'),
    crash: () => runtime.restart(),
    approve: () => answer(true),
    deny: () => answer(false),
    wait: () => runtime.clock.jump(2000),
    switch: () => format++,
  }
  for (const { what, after } of actions) await turns(after).then(acts[what])

  ids.push(await post('End'))
  for (
    let left = 100;
    left > 0 && (await runtime.peek('/agent/a', ids.at(-1))).status.match(/queued|running|waiting/);
    left--
  ) {
    await runtime.advance('10s')
    await answer(true)
  }

  expect(model.refusals.splice(0)).toEqual([])
  expect(new Set(executed).size).toBe(executed.length)
  for (const id of ids)
    expect((await runtime.peek('/agent/a', id)).status).toMatch(/completed|failed|cancelled/)
  for (const name of ['runs', 'steps', 'texts', 'toolCalls']) {
    for (const { status } of await rows(name))
      expect(status).toMatch(/completed|failed|cancelled|interrupted/)
  }
  for (const { error_code, message } of await rows('errors')) {
    expect(`${error_code} ${message}`).toMatch(
      /^(CANCELLED|ERR_(UNEXPECTED_STOP|MAX_TOKENS|API_OVERLOADED|STREAM_INCOMPLETE)|ERR_API .*too long)/,
    )
  }
}

test(
  `whatever happens, every run ends, no call runs twice and no request is refused (seed ${seed})`,
  { timeout: 600_000 },
  () => fc.assert(fc.asyncProperty(scenario, play), { seed, numRuns, endOnFailure: true }),
)
