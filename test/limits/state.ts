/** The limits on state. */
import { expect } from 'vitest'
import { db } from 'wakelog'
import { range, startServer } from '../support/runtimes.js'

/** Gives each row a text of a length, or with none deletes it. */
function write(rows, lengths) {
  for (const [key, length] of Object.entries(lengths)) {
    if (length) rows.upsert({ key, text: 'x'.repeat(length) })
    else rows.delete(key)
  }
}

const types = {
  own: (ctx, lengths) => write(ctx.state.rows, lengths),
  shared: async (ctx, lengths) => write((await ctx.observe(db('s', { rows: {} }))).rows, lengths),
  async steps(ctx) {
    for (let key = 0; ; key++) await ctx.step('grow', () => write(ctx.state.rows, { [key]: 1000 }))
  },
}

export const state = {
  async sharedWrites(limit, limits) {
    const server = await startServer({}, { limits })
    const insert = (key) => ({ collection: 'rows', operation: 'insert', value: { key } })
    const insertAll = (count) => server.writeShared(db('s'), range(count).map(insert))
    await expect(insertAll(limit + 1)).rejects.toThrow('limits.sharedWrites')
    await insertAll(limit)
    expect((await server.sharedState('s')).rows).toHaveLength(limit)
  },

  /** A gibibyte takes too long to write, so every tier tries a lower limit. */
  async stateBytes() {
    const server = await startServer(types, { limits: { stateBytes: 10_000 } })
    const both = (lengths) =>
      Promise.all(['/own/a', '/shared/a'].map((url) => server.call(url, lengths)))
    const completed = Array(2).fill({ status: 'completed' })
    const message = expect.stringMatching(/would grow to about \d+ bytes.*limits\.stateBytes/)
    const refused = Array(2).fill({ status: 'failed', error: { message } })

    expect(await both({ a: 4900, b: 4900 })).toMatchObject(completed)
    for (const length of [200, 1_000_000]) expect(await both({ c: length })).toMatchObject(refused)
    expect(await both({ c: 4900, a: 0 })).toMatchObject(completed)
    expect([await server.call('/steps/a')]).toMatchObject(refused.slice(1))
    expect(await server.rows('/steps/a')).toHaveLength(9)

    // State that is over the limit can change and shrink, but not grow.
    await server.restart({ limits: { stateBytes: 1000 } })
    expect(await both({ b: 4901 })).toMatchObject(refused)
    for (const length of [4900, 3000]) expect(await both({ b: length })).toMatchObject(completed)
  },
}
