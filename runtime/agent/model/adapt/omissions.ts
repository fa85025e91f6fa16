/** Leaving out what a service refuses in a conversation: reasoning, files, or whole messages. */
import type { InputPart, ModelMessage, TextPart } from '../../../../protocol/log/models.js'
import type { Timeline } from '../../../../protocol/log/timeline.js'
import type { View } from '../../../../protocol/log/view.js'
import {
  conversation,
  leftOutFile,
  type MessageRow,
  type Placed,
} from '../../context/conversation.js'
import { saying, withText } from '../../context/rewrite.js'
import { digestOfFile } from '../../digest.js'

/** The reasoning of the messages whose `at` is up to `to`, or some files. */
export type Omission = { kind: 'reasoning'; to: number } | { kind: 'files'; digests: string[] }

type FilePart = Exclude<InputPart, TextPart>

/** Rows of the conversation, and what stands in for the first of them. */
export interface Withholding {
  kind: 'messages'
  old: MessageRow[]
  rows: MessageRow[]
}

export function withoutOriginals(message: ModelMessage): ModelMessage {
  if (message.role !== 'assistant') return message
  return { ...message, content: message.content.map(({ original: _kept, ...part }) => part) }
}

export function withoutFiles(
  message: ModelMessage,
  isRefused: (file: FilePart) => boolean,
): ModelMessage {
  if (message.role === 'assistant') return message
  const leaveOut = <Part extends InputPart>(part: Part): Part | TextPart =>
    part.type === 'text' || !isRefused(part)
      ? part
      : leftOutFile(part, 'the model service refused it')
  // The two lists have different types.
  return message.role === 'user'
    ? { ...message, content: message.content.map(leaveOut) }
    : { ...message, content: message.content.map(leaveOut) }
}

export function leaveOut(messages: Placed[], what: Omission | Withholding): Placed[] {
  if (what.kind === 'messages') {
    const replacements = new Map<string | undefined, MessageRow | undefined>(
      what.old.map(({ key }, index) => [key, what.rows[index]]),
    )
    return messages
      .filter(({ goesWith }) => !replacements.has(goesWith))
      .flatMap((each) =>
        replacements.has(each.key) ? (replacements.get(each.key)?.message ?? []) : each,
      )
  }
  if (what.kind === 'reasoning') {
    const isCovered = ({ at = Infinity }: Placed) => at <= what.to
    return messages.map((each) => (isCovered(each) ? withoutOriginals(each) : each))
  }
  const isRefused = (file: FilePart) => what.digests.includes(digestOfFile(file))
  return messages.map((each) => withoutFiles(each, isRefused))
}

/** All the reasoning of these messages, if they have any. */
export function reasoningIn(messages: Placed[]): Omission[] {
  const places = messages.flatMap(({ at, content }) =>
    content.some((part) => 'original' in part && part.original !== undefined) ? (at ?? []) : [],
  )
  return places.length > 0 ? [{ kind: 'reasoning', to: Math.max(...places) }] : []
}

/** All the files of these messages, if they have any. */
export function filesIn(messages: Placed[]): Omission[] {
  const digests = messages.flatMap(({ content }) =>
    content.flatMap((part) =>
      part.type === 'image' || part.type === 'document' ? digestOfFile(part) : [],
    ),
  )
  return digests.length > 0 ? [{ kind: 'files', digests }] : []
}

/** Those of a request's messages that no service is known to have taken. */
export function untried(messages: Placed[], view: View): Placed[] {
  const accepted = lastAccepted(view, conversation(view))?.at ?? -1
  return messages.filter(({ at = -1 }) => at < 0 || at > accepted)
}

/** The latest reply that a model gave. Its service took all that came before it. */
function lastAccepted(view: View, rows: MessageRow[]): MessageRow | undefined {
  const isRefusal = (key: string) => view.timeline('steps').get(key)?.finish_reason === 'refusal'
  return rows.findLast(({ key, message }) => message.role === 'assistant' && !isRefusal(key))
}

/** The calls of earlier runs that a model has refused or declined, since it last gave an answer. */
export function standingRefusals(view: View, model: string, runId: string): Timeline['steps'][] {
  const steps = [...view.timeline('steps').values()].filter((step) => step.model_id === model)
  const answered = steps.findLastIndex(
    ({ status, finish_reason }) => status === 'completed' && finish_reason !== 'refusal',
  )
  return steps
    .slice(answered + 1)
    .filter((step) => step.run_id !== runId && (step.refused || step.finish_reason === 'refusal'))
}

/** Parts of the conversation before a run, from the likeliest cause of a refusal to all of it. */
export function withholdings(messages: Placed[], view: View, runId: string): Withholding[] {
  const all = conversation(view)
  const own = all.findIndex(({ run_id }) => run_id === runId)
  const rows = all.slice(0, Math.max(0, own))

  const sent = new Set(messages.map(({ key }) => key))
  const accepted = lastAccepted(view, rows)
  const unanswered = rows.slice(rows.findIndex(({ key }) => key === accepted?.key) + 1)
  const itsRun = rows.findIndex(({ run_id }) => run_id === accepted?.run_id)
  let half = rows.length >> 1
  while (rows[half]?.message.role === 'tool') half++
  return [unanswered, itsRun < 0 ? [] : rows.slice(itsRun), rows.slice(0, half), rows]
    .filter((old) => old.some(({ key }) => sent.has(key)))
    .map((old) => ({ kind: 'messages', old, rows: standIns(old) }))
}

const WITHHELD = '[Some messages are left out here, because the model service refused them.'
const CALLED = ' In them you called: '

/** The model still learns which calls have run, so that it does not make them again. */
function standIns(old: MessageRow[]): MessageRow[] {
  const start = old.findIndex(({ message }) => message.role !== 'tool')
  const text = '[The result is left out, because the model service refused it.]'
  const results = old.slice(0, start < 0 ? undefined : start).map((row) => withText(row, text))
  const first = old[start]
  if (!first) return results

  const names = old.flatMap(({ message }) => message.content.flatMap(callsIn))
  const calls = names.length > 0 ? `${CALLED}${[...new Set(names)].join(', ')}.` : ''
  return [...results, saying(first, `${WITHHELD}${calls}]`)]
}

/** An earlier stand-in may be left out in its turn. */
function callsIn(part: ModelMessage['content'][number]): string[] {
  if (part.type === 'tool_call') return [part.name]
  const start = WITHHELD + CALLED
  if (part.type !== 'text' || !part.text.startsWith(start)) return []
  return part.text.slice(start.length, -'.]'.length).split(', ')
}
