/** Leaving out what a service refuses in a conversation: reasoning, files, or whole messages. */
import type { InputPart, ModelMessage, TextPart } from '../../../../protocol/log/models.js'
import type { Timeline } from '../../../../protocol/log/timeline.js'
import type { View } from '../../../../protocol/log/view.js'
import {
  conversation,
  leftOutFile,
  type MessageRow,
  type PromptMessage,
} from '../../context/conversation.js'
import { asNote, withText } from '../../context/rewrite.js'
import { digestOfFile } from '../../digest.js'
import type { Run } from '../../run.js'

export type Omission =
  /** The reasoning of the messages whose `at` is at most `to`. */
  | { kind: 'reasoning'; to: number }
  | { kind: 'files'; digests: string[] }
  /** Rows of the conversation (`old`), and the placeholders for the first of them (`rows`). */
  | { kind: 'messages'; old: MessageRow[]; rows: MessageRow[] }

type FilePart = Exclude<InputPart, TextPart>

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
  // The branches look alike, but each keeps its own type of content.
  return message.role === 'user'
    ? { ...message, content: message.content.map(leaveOut) }
    : { ...message, content: message.content.map(leaveOut) }
}

export function leaveOut(messages: PromptMessage[], what: Omission): PromptMessage[] {
  if (what.kind === 'messages') {
    const replacements = new Map<string | undefined, MessageRow | undefined>(
      what.old.map(({ key }, index) => [key, what.rows[index]]),
    )
    return messages
      .filter(({ dependsOn }) => !replacements.has(dependsOn))
      .flatMap((each) =>
        replacements.has(each.key) ? (replacements.get(each.key)?.message ?? []) : each,
      )
  }
  if (what.kind === 'reasoning') {
    const isCovered = ({ at = Infinity }: PromptMessage) => at <= what.to
    return messages.map((each) => (isCovered(each) ? withoutOriginals(each) : each))
  }
  const isRefused = (file: FilePart) => what.digests.includes(digestOfFile(file))
  return messages.map((each) => withoutFiles(each, isRefused))
}

/** All the reasoning of these messages, if they have any. */
export function reasoningIn(messages: PromptMessage[]): Omission[] {
  const places = messages.flatMap(({ at, content }) =>
    content.some((part) => 'original' in part && part.original !== undefined) ? (at ?? []) : [],
  )
  return places.length > 0 ? [{ kind: 'reasoning', to: Math.max(...places) }] : []
}

/** All the files of these messages, if they have any. */
export function filesIn(messages: PromptMessage[]): Omission[] {
  const digests = messages.flatMap(({ content }) =>
    content.flatMap((part) =>
      part.type === 'image' || part.type === 'document' ? digestOfFile(part) : [],
    ),
  )
  return digests.length > 0 ? [{ kind: 'files', digests }] : []
}

/** The messages of a request that no service is known to have accepted yet. */
export function notYetAccepted(messages: PromptMessage[], view: View): PromptMessage[] {
  const accepted = lastAccepted(view, conversation(view))?.at ?? -1
  return messages.filter(({ at = -1 }) => at < 0 || at > accepted)
}

/** The latest reply that was not a refusal. The service accepted everything before it. */
function lastAccepted(view: View, rows: MessageRow[]): MessageRow | undefined {
  const isRefusal = (key: string) => view.timeline('steps').get(key)?.finish_reason === 'refusal'
  return rows.findLast(({ key, message }) => message.role === 'assistant' && !isRefusal(key))
}

/** The calls of earlier runs that a model has refused or declined, since it last gave an answer. */
export function refusalsSinceAnswer({ id, session }: Run, model: string): Timeline['steps'][] {
  const steps = [...session.view.timeline('steps').values()].filter(
    (step) => step.model_id === model,
  )
  const answered = steps.findLastIndex(
    ({ status, finish_reason }) => status === 'completed' && finish_reason !== 'refusal',
  )
  return steps
    .slice(answered + 1)
    .filter((step) => step.run_id !== id && (step.refused || step.finish_reason === 'refusal'))
}

/** Ranges of earlier messages to drop, from the likeliest cause of a refusal up to all of them. */
export function dropCandidates({ id, session }: Run, messages: PromptMessage[]): Omission[][] {
  const all = conversation(session.view)
  const own = all.findIndex(({ run_id }) => run_id === id)
  const rows = all.slice(0, Math.max(0, own))

  const sent = new Set(messages.map(({ key }) => key))
  const accepted = lastAccepted(session.view, rows)
  const unanswered = rows.slice(rows.findIndex(({ key }) => key === accepted?.key) + 1)
  const itsRun = rows.findIndex(({ run_id }) => run_id === accepted?.run_id)
  let half = rows.length >> 1
  while (rows[half]?.message.role === 'tool') half++
  return [unanswered, itsRun < 0 ? [] : rows.slice(itsRun), rows.slice(0, half), rows]
    .filter((old) => old.some(({ key }) => sent.has(key)))
    .map((old) => [{ kind: 'messages', old, rows: placeholdersFor(old) }])
}

const DROPPED = '[Some messages are left out here, because the model service refused them.'
const CALLED = ' In them you called: '

/** Placeholders for dropped rows. They name the tools that ran, so that the model does not rerun them. */
function placeholdersFor(old: MessageRow[]): MessageRow[] {
  const start = old.findIndex(({ message }) => message.role !== 'tool')
  const text = '[The result is left out, because the model service refused it.]'
  const results = old.slice(0, start < 0 ? undefined : start).map((row) => withText(row, text))
  const first = old[start]
  if (!first) return results

  const names = old.flatMap(({ message }) => message.content.flatMap(callsIn))
  const calls = names.length > 0 ? `${CALLED}${[...new Set(names)].join(', ')}.` : ''
  return [...results, asNote(first, `${DROPPED}${calls}]`)]
}

/** The tools that a part calls, or that it lists as an earlier placeholder. */
function callsIn(part: ModelMessage['content'][number]): string[] {
  if (part.type === 'tool_call') return [part.name]
  const start = DROPPED + CALLED
  if (part.type !== 'text' || !part.text.startsWith(start)) return []
  return part.text.slice(start.length, -'.]'.length).split(', ')
}
