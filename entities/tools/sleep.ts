import {
  defineTool,
  parseDuration,
  type AgentTool,
  type HandlerContext,
} from '../../runtime/authoring.js'
import { parameters } from './calls.js'

/** `sleep`: a durable wait, which holds no memory and survives restarts. */
export function createSleepTool(ctx: Pick<HandlerContext, 'delay'>): AgentTool {
  return defineTool({
    name: 'sleep',
    label: 'Wait',
    description:
      'Waits for some time, as before you check something again. New messages, and the answers of workers in the background, reach you only after your turn, so do not sleep to wait for those.',
    parameters: parameters(
      {
        duration: {
          type: ['string', 'number'],
          description: 'Such as 30s, 5m, 2h or 1d. A bare number is milliseconds.',
        },
      },
      'duration',
    ),
    retrySafe: true,

    async execute(_id, { duration }) {
      const milliseconds = parseDuration(duration, 'The duration')
      await ctx.delay(milliseconds)
      return `Slept for ${milliseconds / 1000} s.`
    },
  })
}
