import type { EntityRegistry } from 'wakelog'
import { textMessage } from './text-message.js'

const stages = {
  tidy: (text: string) => text.trim().replace(/\s+/g, ' '),
  capitalise: (text: string) => text.charAt(0).toUpperCase() + text.slice(1),
  finish: (text: string) => `${text}.`,
}

/** Pipeline: each stage is a child, and is asked with what the one before it replied. */
export function definePipeline(registry: EntityRegistry): void {
  registry.define('pipeline', {
    description: 'Passes a text through three stages in turn.',
    inboxSchemas: textMessage,

    async handler(ctx, wake) {
      if (wake.type !== 'message_received') return
      let { text } = wake.payload
      for (const name of Object.keys(stages)) {
        const stage = await ctx.spawn('stage', `${ctx.entityUrl.split('/')[2]}-${name}`, { name })
        text = await ctx.ask<string>(stage.entityUrl, { text })
      }
      return text
    },
  })

  registry.define('stage', {
    description: 'One stage of the pipeline.',
    creationSchema: {
      type: 'object',
      properties: { name: { enum: ['tidy', 'capitalise', 'finish'] } },
      required: ['name'],
    },
    inboxSchemas: textMessage,
    handler: (ctx, wake) =>
      wake.type === 'message_received' ? stages[ctx.args.name](wake.payload.text) : undefined,
  })
}
