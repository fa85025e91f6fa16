// The types of a tenant that makes every mistake, beside the plain counter.
import { Readable } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import { createEntityRegistry, db, defineConfig } from 'wakelog'
import plain from '../app.config.js'

const registry = createEntityRegistry()
for (const type of ['counter', 'talker', 'historian'])
  registry.define(type, plain.registry.get(type).definition)

const define = (type, handle, rest = {}) =>
  registry.define(type, {
    ...rest,
    handler: (ctx, wake) =>
      wake.type === 'message_received' ? handle(ctx, wake.payload) : undefined,
  })

define('sink', () => {})
define(
  'waiter',
  async (ctx, payload) => void (payload === 'wait' && (await ctx.request('input', {}))),
)
define('sleeper', (ctx, ms) => ctx.step('sleep', () => sleep(ms)))

define('careless', () => {
  setTimeout(() => JSON.parse('not JSON'), 5)
  new Readable({ read() {} }).destroy(new Error('Nobody listens.'))
})

define('hog', (ctx) =>
  ctx.step('allocate', async () => {
    for (const kept = []; ; await sleep(1)) kept.push(Array.from({ length: 100_000 }, () => ({})))
  }),
)

define('spinner', () => {
  for (;;);
})

// Its number's four children are the next in a heap, up to `size` entities in all.
define('limb', async (ctx, { number, size }) => {
  for (let child = 4 * number + 1; child <= 4 * number + 4 && child < size; child++)
    await ctx.spawn('limb', `${child}`, {}, { initialMessage: { number: child, size } })
})

const schema = { rows: {} }
const text = 'x'.repeat(340)

// It inserts the rows in a range, or updates one, in its own state or in shared state.
define(
  'table',
  async (ctx, { from, to, key, shared, retain }) => {
    if (retain) ctx.mkdb(shared, schema, { retain })
    const { rows } = shared ? await ctx.observe(db(shared, schema)) : ctx.state
    for (let number = from; number < to; number++) rows.upsert({ key: `${number}`, n: 0, text })
    if (key) rows.update(key, (row) => void row.n++)
  },
  { state: schema },
)

const ignore = () => {}
const logger = { info: ignore, warn: ignore, error: ignore }

export default defineConfig({ registry, logger, limits: JSON.parse(process.env.LIMITS ?? '{}') })
