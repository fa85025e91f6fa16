/** A model that makes one call again and again, with one result. */
import { isObject } from '../../../support/json.js'
import type { View } from '../../../protocol/log/view.js'
import { CLEARED, parseArguments, type Placed } from './conversation.js'
import { plainText } from './text.js'

/** From this time on, the model is told. */
const TOLD_AT = 3

interface Exchange {
  name: string
  args: unknown
  result: string
  /** That of the result's row. */
  key?: string
}

/** Counts the replies of one run that have made each call with each result. */
export class Repeats {
  readonly #counts = new Map<string, number>()

  constructor(private readonly view: View) {}

  /** Takes the calls of one reply, and gives the count of each. */
  add(exchanges: Exchange[]): number[] {
    const keys = exchanges.map((each) => this.#identify(each))
    for (const key of new Set(keys)) this.#counts.set(key, (this.#counts.get(key) ?? 0) + 1)
    return keys.map((key) => this.#counts.get(key) ?? 0)
  }

  /** Two screenshots read the same as text, and so may the previews of two long results. */
  #identify({ name, args, result, key = '' }: Exchange): string {
    const inOrder = (_key: string, value: unknown) =>
      isObject(value) ? Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)) : value
    const { digest = result } = this.view.timeline('modelMessages').get(key) ?? {}
    return JSON.stringify([name, args], inOrder) + digest
  }
}

/** Adds a note to each result that the model has had often since it was last spoken to. */
export function noteRepeats(view: View, messages: Placed[]): Placed[] {
  const noted = [...messages]
  let repeats = new Repeats(view)

  for (const [index, message] of messages.entries()) {
    if (message.role === 'user') repeats = new Repeats(view)
    if (message.role !== 'assistant') continue
    const calls = message.content.filter((part) => part.type === 'tool_call')
    const answers = messages
      .slice(index + 1, index + 1 + calls.length)
      .flatMap((answer, offset) => {
        if (answer.role !== 'tool') return []
        const call = calls.find(({ id }) => id === answer.toolCallId)
        const result = plainText(answer.content)
        if (!call || result === CLEARED) return []
        const args = parseArguments(call.arguments) ?? call.arguments
        return { answer, place: index + 1 + offset, name: call.name, args, result, key: answer.key }
      })

    const counts = repeats.add(answers)
    for (const [number, { answer, place }] of answers.entries()) {
      const count = counts[number] ?? 0
      if (count < TOLD_AT) continue
      const text = `\n[You have made this same call ${count} times, with this same result. Unless you are waiting for it to change, do something else, or say that you are stuck.]`
      noted[place] = { ...answer, content: [...answer.content, { type: 'text', text }] }
    }
  }
  return noted
}
