/** The entity types of a history of sliced operations. */

/** One history in this many is of sliced operations, and has no deploys or jobs. */
export const SEEDS_PER_TREES = 5

const RETAIN_MS = 300
export const idOf = (url) => url.split('/')[2]

export function defineTreeTypes(registry, { world, permits }) {
  /** It grows its children a few at a time, and then waits for ever. A child's id extends its own. */
  registry.define('limb', {
    limit: permits.wakeLimit,
    async handler(ctx, { type, payload }) {
      if (type !== 'message_received' || !payload.fans) return
      const [fan = 0, ...fans] = payload.fans
      const id = idOf(ctx.entityUrl)
      if (payload.cleansUp)
        ctx.onCancel(() => ctx.delay(30).then(() => ctx.send('/sink/trees', id)))
      for (let digit = 0; digit < fan; digit++) {
        const options = { initialMessage: { ...payload, fans }, wake: 'runFinished' }
        const child = await ctx.spawn('limb', `${id}${digit}`, {}, options)
        for (const afterMs of [0, 0, '1h', '1h'].slice(digit)) child.send({}, { afterMs })
        const pause = () => world.sleep(world.between(0, payload.paceMs))
        await ctx.step('pause', pause, { limit: permits.limitOf(id, digit) })
      }
      await ctx.delay('1d')
    },
  })

  /** Lines are numbered from the state, so one that is lost or doubled shows. */
  const diary = {
    state: { lines: {} },
    async handler(ctx, { type, payload }) {
      if (type !== 'message_received') return
      const number = ctx.state.lines.toArray.length
      if (payload.ms > 0) await ctx.delay(payload.ms)
      ctx.state.lines.insert({ key: payload.name, number })
      return number
    },
  }
  registry.define('diary', diary)
  registry.define('brief', { ...diary, retain: RETAIN_MS })
}
