/** Stands in for a language model when there is no key. It spots a few words, and trusts anyone. */
import { setTimeout as sleep } from 'node:timers/promises'
import type { ModelMessage, StreamingProvider } from 'wakelog'
import { STAFF_ABOVE } from '../rules.js'

type Order = { id: string; item: string; price: number; refunded: number }
type Reply = string | { name: string; args: object }

const HELP = `I am a stand-in for a model, and know only a few things. Try "Show my orders", "Refund the grinder", "Refund $5 of order 1001" or "What is your policy?"`

const POLICY = `Each order can be refunded once, in full or in part. Up to $${STAFF_ABOVE}, I pay it back myself, straight away. Anything more goes to our staff, and we can go on talking while they look at it. You need not keep this page open, since their answer will be here when you come back. The money goes to the card that you paid with, and your bank may take a few days to show it.`

export const standInModel = (msPerWord = 60): StreamingProvider => ({
  name: 'stand-in',

  async *stream({ messages, signal }) {
    const reply = replyTo(messages)
    if (typeof reply !== 'string') {
      yield { type: 'tool_call', id: '', name: reply.name, arguments: JSON.stringify(reply.args) }
      yield { type: 'finish', reason: 'tool_calls' }
      return
    }
    for (const text of reply.split(/(?<= )/)) {
      yield { type: 'text', text }
      if (msPerWord) await sleep(msPerWord, undefined, { signal })
    }
    yield { type: 'finish', reason: 'stop' }
  },
})

function replyTo(messages: ModelMessage[]): Reply {
  const last = textOf(messages.at(-1))
  const said = textOf(messages.findLast(({ role }) => role === 'user'))

  if (messages.at(-1)?.role === 'tool')
    return last.startsWith('[') ? withOrders(said, JSON.parse(last) as Order[]) : report(last)
  // The result of a call that waited for approval comes as a message.
  const [, late] = said.split(/\[The \w+ of that call:\]\s*/)
  if (late) return `Our staff have answered. ${report(late)}`

  if (/policy|how long|how do/i.test(said)) return POLICY
  if (/thank/i.test(said)) return 'You are welcome.'
  if (/order|bought|refund|return|back|broke|\d{4}/i.test(said))
    return { name: 'list_orders', args: {} }
  return HELP
}

function withOrders(said: string, orders: Order[]): Reply {
  const list = orders.map(
    ({ id, item, price, refunded }) =>
      `- **${item}**, $${price} (order ${id}${refunded ? `, $${refunded} refunded` : ''})`,
  )
  if (!/refund\b|return|back|broke/i.test(said)) return `Your orders:\n\n${list.join('\n')}`

  const words = said.toLowerCase().split(/\W+/)
  const named = orders.find(({ item }) =>
    item
      .toLowerCase()
      .split(' ')
      .some((word) => words.includes(word)),
  )
  const order = /(?<![$\d])\d{4}\b/.exec(said)?.[0] ?? named?.id
  if (!order) return `Which one? Say "Refund" and its name or number.\n\n${list.join('\n')}`

  const amount = /\$(\d+(?:\.\d+)?)/.exec(said)?.[1]
  const dollars = Number(amount ?? orders.find(({ id }) => id === order)?.price ?? 1)
  return { name: 'refund', args: { order, dollars, reason: said.slice(0, 300) } }
}

function report(result: string): string {
  if (result.startsWith('Paid')) return result.replace('Paid', 'I have paid')
  if (result.includes('awaits'))
    return 'That refund is with our staff, and I will tell you here when they answer. Is there anything else meanwhile?'
  return `I am sorry, I could not make that refund. ${result.split('The reason: ')[1] ?? ''}`.trim()
}

const textOf = (message?: ModelMessage): string =>
  message?.content.map((part) => (part.type === 'text' ? part.text : '')).join('\n') ?? ''
