import type { EntityRegistry } from 'wakelog'

/** The smallest entity: some state, and a reply. */
export function defineCounter(registry: EntityRegistry): void {
  registry.define('counter', {
    description: 'Counts its messages, and replies with the count.',
    state: { totals: {} },

    handler(ctx, wake) {
      if (wake.type !== 'message_received') return
      const value = Number(ctx.state.totals.get('n')?.value ?? 0) + 1
      ctx.state.totals.upsert({ key: 'n', value })
      return value
    },
  })
}
