import { Type } from '@sinclair/typebox'
import { db, type EntityRegistry } from 'wakelog'
import { textMessage } from './text-message.js'

const board = {
  points: { schema: Type.Object({ key: Type.String(), text: Type.String() }) },
}

/** Blackboard: children write to shared state, and their parent reads it. */
export function defineBlackboard(registry: EntityRegistry): void {
  registry.define('debate', {
    description: 'Has two sides write their points on a shared board.',
    inboxSchemas: textMessage,

    async handler(ctx, wake) {
      if (wake.type !== 'message_received') return
      const { id, points } = ctx.mkdb(ctx.entityUrl, board)

      const turns = ['for', 'against'].map(async (side) => {
        const debater = await ctx.spawn('debater', `${ctx.entityUrl.split('/')[2]}-${side}`, {
          side,
          board: id,
        })
        debater.send(wake.payload)
        await debater.run
      })
      await Promise.all(turns)
      return points.toArray.map(({ text }) => text).sort()
    },
  })

  registry.define('debater', {
    description: 'Argues one side.',
    creationSchema: Type.Object({ side: Type.String(), board: Type.String() }),
    inboxSchemas: textMessage,

    async handler(ctx, wake) {
      if (wake.type !== 'message_received') return
      const { points } = await ctx.observe(db(ctx.args.board, board))
      points.upsert({ key: ctx.args.side, text: `I am ${ctx.args.side} ${wake.payload.text}` })
    },
  })
}
