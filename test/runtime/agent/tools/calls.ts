import { startAgent, tool } from '../../../support/agents.js'

/** A reply that calls the tool `work` once with each of these arguments. */
export const working = (...all) => ({ calls: all.map((args) => ({ name: 'work', args })) })

/** Has a model call a tool of this schema. Gives what the model was shown, and what the tool got. */
export async function callWith(parameters, all, config = {}) {
  const got = []
  const tools = [tool('work', (_, params) => (got.push(params), 'Done'), { parameters })]
  const agent = await startAgent('responses', [working(...all), 'Ok.'], { tools, ...config })
  const { toolCalls } = (await agent.say('Go')).result
  return { ...agent, got, toolCalls, shown: agent.model.requests[0].body.tools[0].parameters }
}
