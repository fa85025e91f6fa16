import type { EntityRegistry } from 'wakelog'

const angles = ['cost', 'risk', 'time']

/** Manager and workers: the same children take each question, and the manager gathers their views. */
export function defineManager(registry: EntityRegistry): void {
  registry.define('manager', {
    description: 'Puts a question to three analysts, and gathers their answers.',

    async handler(ctx, wake) {
      if (wake.type !== 'message_received') return
      const id = ctx.entityUrl.split('/')[2]

      const answers = angles.map(async (angle) => {
        const analyst = await ctx.spawn('analyst', `${id}-${angle}`, { angle })
        analyst.send(wake.payload)
        return (await analyst.text()).at(-1)
      })
      return (await Promise.all(answers)).join('\n')
    },
  })

  registry.define('analyst', {
    description: 'Looks at a question from one angle.',
    creationSchema: {
      type: 'object',
      properties: { angle: { type: 'string' } },
      required: ['angle'],
    },

    async handler(ctx) {
      ctx.useAgent({
        systemPrompt: `Answer with regard to ${ctx.args.angle} alone.`,
        // Remove this line to ask a real model.
        testResponses: (question) => `On ${ctx.args.angle}: "${question}" looks fine.`,
      })
      await ctx.agent.run()
    },
  })
}
