import { entity, type EntityRegistry } from 'wakelog'

/** Reactive observer: it is woken when another entity's state changes, and costs nothing between. */
export function defineWatcher(registry: EntityRegistry): void {
  registry.define('watcher', {
    description: 'Watches a counter, and notes when it reaches a limit.',
    creationSchema: {
      type: 'object',
      properties: { counter: { type: 'string' }, limit: { type: 'number' } },
      required: ['counter', 'limit'],
    },
    state: { alerts: {} },

    async handler(ctx) {
      const counter = await ctx.observe(entity(ctx.args.counter), {
        wake: { on: 'change', collections: ['totals'] },
      })
      const total = counter.db.collections.totals?.get('n') as { value: number } | undefined
      if (total && total.value >= ctx.args.limit)
        ctx.state.alerts.upsert({ key: 'limit', value: total.value })
    },
  })
}
