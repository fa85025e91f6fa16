import { setTimeout as sleep } from 'node:timers/promises'
import type { ModelEvent, ModelMessage, StreamingProvider } from 'wakelog'

const operators: Record<string, string> = { plus: '+', minus: '-', times: '*', x: '*', over: '/' }

/** Not a language model: it only spots sums. It lets the chat example run with no API key. */
export const standInModel: StreamingProvider = {
  name: 'stand-in',

  async *stream({ messages }): AsyncIterable<ModelEvent> {
    const last = messages.at(-1)
    const said = textOf(last)
    const sum = /(-?\d+(?:\.\d+)?) *([-+*/x]|plus|minus|times|over) *(-?\d+(?:\.\d+)?)/.exec(said)

    if (last?.role === 'user' && sum) {
      const [, left, word = '', right] = sum
      const args = { left: Number(left), operator: operators[word] ?? word, right: Number(right) }
      yield { type: 'tool_call', id: '', name: 'calculate', arguments: JSON.stringify(args) }
      yield { type: 'finish', reason: 'tool_calls' }
      return
    }

    const answer =
      last?.role === 'tool'
        ? `The calculator says: ${said}`
        : 'I am a stand-in that only does sums. Set ANTHROPIC_API_KEY to talk to a real model.'
    for (const word of answer.split(/(?<= )/)) {
      yield { type: 'text', text: word }
      await sleep(40)
    }
    yield { type: 'finish', reason: 'stop' }
  },
}

function textOf(message: ModelMessage | undefined): string {
  return message?.content.map((part) => (part.type === 'text' ? part.text : '')).join('') ?? ''
}
