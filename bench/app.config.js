import { setTimeout as sleep } from 'node:timers/promises'
import { createEntityRegistry, defineConfig } from 'wakelog'

const registry = createEntityRegistry()

registry.define('counter', {
  state: { totals: {} },
  handler(ctx, wake) {
    if (wake.type !== 'message_received') return
    const value = (ctx.state.totals.get('n')?.value ?? 0) + 1
    ctx.state.totals.upsert({ key: 'n', value })
    return value
  },
})

// It takes short steps until a second process has taken one.
registry.define('busy', {
  state: { processes: {} },
  async handler(ctx) {
    while (ctx.state.processes.toArray.length < 2) {
      const key = await ctx.step('work', () => sleep(10, `${process.pid}`))
      ctx.state.processes.upsert({ key })
    }
  },
})

// It passes a message on until that has no hops left, and counts the ones that end with it.
registry.define('relay', {
  handler(ctx, { payload }) {
    if (!payload?.hops) return void (payload && ctx.send('/counter/arrived', null))
    const next = (payload.hops * 7919 + payload.chain * 31) % payload.entities
    ctx.send(`/relay/${next}`, { ...payload, hops: payload.hops - 1 })
  },
})

const finish = { type: 'finish', reason: 'stop' }

// Its model says 50 words a second, each of which is the time at which it was said.
registry.define('talker', {
  handler(ctx, { payload }) {
    async function* stream() {
      const start = Date.now()
      for (let word = 1; word <= payload.seconds * 50; word++) {
        const saidAt = start + word * 20
        // What was said while the server was busy is there at once, as it would be in a socket.
        if (saidAt > Date.now()) await sleep(saidAt - Date.now())
        yield { type: 'text', text: `${saidAt} ` }
      }
      yield finish
    }
    return (
      payload &&
      ctx
        .useAgent({ systemPrompt: 'Talk.', model: 'clock', provider: { stream } })
        .run()
        .then(() => {})
    )
  },
})

// Its model answers at once, so a turn's time is all the runtime's.
registry.define('chat', {
  async handler(ctx) {
    async function* stream() {
      yield { type: 'text', text: 'This is one answer of many. '.repeat(10) }
      yield finish
    }
    const compaction = { contextWindow: 8000 }
    await ctx
      .useAgent({ systemPrompt: 'Chat.', model: 'instant', provider: { stream }, compaction })
      .run()
  },
})

// Each wake writes 1,000 events, and leaves the state as small as it was.
registry.define('historian', {
  state: { totals: {} },
  handler(ctx, { payload }) {
    for (let event = 0; event < (payload?.events ?? 1); event++)
      ctx.state.totals.upsert({ key: 'n', value: event })
  },
})

export default defineConfig({ registry })
