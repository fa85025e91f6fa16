import { randomUUID } from 'node:crypto'
import type { EntityRegistry } from 'wakelog'
import { textMessage } from './text-message.js'

/** Map-reduce: one new child for each piece, all at once, and a sum of what they give. */
export function defineMapReduce(registry: EntityRegistry): void {
  registry.define('word-count', {
    description: 'Counts words, with one child for each sentence.',
    inboxSchemas: textMessage,

    async handler(ctx, wake) {
      if (wake.type !== 'message_received') return
      const sentences = wake.payload.text.split('.').filter((sentence) => sentence.trim())

      const counts = sentences.map(async (text) => {
        // A random id is safe: a replay gets the same child.
        const child = await ctx.spawn(
          'sentence-count',
          randomUUID(),
          {},
          { initialMessage: { text } },
        )
        return Number(await child.text())
      })
      return (await Promise.all(counts)).reduce((sum, count) => sum + count, 0)
    },
  })

  registry.define('sentence-count', {
    description: 'Counts the words of one sentence.',
    inboxSchemas: textMessage,
    handler: (_, wake) =>
      wake.type === 'message_received' ? wake.payload.text.trim().split(/\s+/).length : undefined,
  })
}
