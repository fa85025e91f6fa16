/** The server of the large cases. Every limit that `LIMITS` does not set is at its default. */
import { createEntityRegistry, defineConfig } from 'wakelog'

const registry = createEntityRegistry()

const handlers = {
  measure: (_ctx, payload) => JSON.stringify(payload).length,
  reply: (_ctx, length) => 'x'.repeat(length),
  count: (ctx) => ctx.db.collections.inbox.size,
  flood(ctx, { url, count, length = 0 }) {
    for (let sent = 0; sent < count; sent++) ctx.send(url, 'x'.repeat(length))
  },
  hoard(ctx, length) {
    if (length) ctx.state.rows.upsert({ key: 'text', text: Buffer.alloc(length, 'x').toString() })
    return ctx.state.rows.get('text').text.length
  },
}

for (const [name, handle] of Object.entries(handlers)) {
  registry.define(name, {
    state: { rows: {} },
    handler: (ctx, { type, payload }) =>
      type === 'message_received' ? handle(ctx, payload) : null,
  })
}

export default defineConfig({
  registry,
  builtins: false,
  limits: JSON.parse(process.env.LIMITS),
})
