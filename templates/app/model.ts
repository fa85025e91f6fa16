import type { GeneratingProvider, ModelChoice } from 'wakelog'

/** A real model if there is a key for one, in .env or in the environment. */
export function chooseModel(): ModelChoice {
  if (process.env.ANTHROPIC_API_KEY) return { provider: 'anthropic' }
  if (process.env.OPENAI_API_KEY) return { provider: 'openai' }
  return { provider: standIn }
}

const HELP = `I am a **stand-in**, with no language model behind me. You can try:

- What is 6 times 7?
- Email \`team@example.com\` that I am late

For a real model, put a key in \`.env\`.`

/** No language model: it only spots a product or an address. It needs no key, and suits tests. */
export const standIn: GeneratingProvider = {
  name: 'stand-in',

  async generate(messages, tools) {
    const last = messages.at(-1)
    const said = last?.content.map((part) => (part.type === 'text' ? part.text : '')).join('') ?? ''
    if (last?.role === 'tool') {
      if (last.isError) return { text: 'That was not done.' }
      return { text: Number.isNaN(Number(said)) ? said : `That makes ${said}.` }
    }

    const has = (tool: string) => tools.some(({ name }) => name === tool)
    const [, left, right] = /(-?\d+(?:\.\d+)?) *(?:times|x|\*) *(-?\d+(?:\.\d+)?)/.exec(said) ?? []
    if (left && has('multiply')) {
      const args = { left: Number(left), right: Number(right) }
      return { toolCalls: [{ name: 'multiply', arguments: args }] }
    }
    const [, to, text = ''] = /\bemail (\S+@\S+) *(?:that )?(.*)/i.exec(said) ?? []
    if (to && has('send_email'))
      return { toolCalls: [{ name: 'send_email', arguments: { to, text } }] }
    return { text: HELP }
  },
}
