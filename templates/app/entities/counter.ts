import { Type } from '@sinclair/typebox'
import type { EntityRegistry } from 'wakelog'

/** A plain entity. What it keeps in `ctx.state` outlives restarts and changes of this code. */
export function defineCounter(registry: EntityRegistry): void {
  registry.define('counter', {
    description: 'Counts its messages.',
    state: { totals: { schema: Type.Object({ key: Type.String(), value: Type.Number() }) } },

    handler(ctx, wake) {
      if (wake.type !== 'message_received') return
      const value = (ctx.state.totals.get('messages')?.value ?? 0) + 1
      ctx.state.totals.upsert({ key: 'messages', value })
      return value
    },
  })
}
