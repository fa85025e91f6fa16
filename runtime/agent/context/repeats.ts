/** Detects a model that keeps making the same tool call and getting the same result. */
import type { View } from '../../../protocol/log/view.js'
import { isObject } from '../../../support/json.js'
import { CLEARED, parseArguments, type PromptMessage } from './conversation.js'
import { plainText } from './text.js'

/** From this many repeats on, the model is told. */
const WARN_AT = 3

interface Exchange {
  name: string
  args: unknown
  result: string
  /** The key of the result's row in the conversation. */
  key?: string
}

/** Takes the calls of one reply, and returns for each how many replies have had that exchange. */
export type RepeatCounter = (exchanges: Exchange[]) => number[]

export function repeatCounter(view: View): RepeatCounter {
  const counts = new Map<string, number>()
  return (exchanges) => {
    const keys = exchanges.map(({ name, args, result, key = '' }) => {
      // Two different screenshots have the same text, and so may the previews of two long results.
      const { digest = result } = view.timeline('modelMessages').get(key) ?? {}
      return JSON.stringify([name, args], sortKeys) + digest
    })
    for (const key of new Set(keys)) counts.set(key, (counts.get(key) ?? 0) + 1)
    return keys.map((key) => counts.get(key) ?? 0)
  }
}

function sortKeys(_key: string, value: unknown): unknown {
  return isObject(value) ? Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)) : value
}

/** Adds a note to each tool result that has been repeated often since the last user message. */
export function noteRepeats(view: View, messages: PromptMessage[]): PromptMessage[] {
  const noted = [...messages]
  let countRepeats: RepeatCounter | undefined

  for (const [index, message] of messages.entries()) {
    if (message.role === 'user') countRepeats = undefined
    if (message.role !== 'assistant') continue
    const calls = message.content.filter((part) => part.type === 'tool_call')
    if (calls.length === 0) continue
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

    const counts = (countRepeats ??= repeatCounter(view))(answers)
    for (const [number, { answer, place }] of answers.entries()) {
      const count = counts[number] ?? 0
      if (count < WARN_AT) continue
      const text = `\n[You have made this same call ${count} times, with this same result. Unless you are waiting for it to change, do something else, or say that you are stuck.]`
      noted[place] = { ...answer, content: [...answer.content, { type: 'text', text }] }
    }
  }
  return noted
}
