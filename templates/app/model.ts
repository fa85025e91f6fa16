import type { GeneratingProvider, ModelChoice } from 'wakelog'

/** A real model if there is a key for one, in .env or in the environment. */
export function chooseModel(): ModelChoice {
  if (process.env.ANTHROPIC_API_KEY) return { provider: 'anthropic' }
  if (process.env.OPENAI_API_KEY) return { provider: 'openai' }
  return { provider: standIn }
}

/** No language model: it only spots a product of two numbers. It needs no key, and suits tests. */
export const standIn: GeneratingProvider = {
  name: 'stand-in',

  async generate(messages, tools) {
    const last = messages.at(-1)
    const said = last?.content.map((part) => (part.type === 'text' ? part.text : '')).join('') ?? ''
    if (last?.role === 'tool') return { text: `That makes ${said}.` }

    const [, left, right] = /(-?\d+(?:\.\d+)?) *(?:times|x|\*) *(-?\d+(?:\.\d+)?)/.exec(said) ?? []
    if (left && tools.some(({ name }) => name === 'multiply')) {
      const args = { left: Number(left), right: Number(right) }
      return { toolCalls: [{ name: 'multiply', arguments: args }] }
    }
    return { text: 'I am a stand-in that only multiplies. For a real model, put a key in .env.' }
  },
}
