/** Turns an entity's messages and wakes into the user messages of its conversation. */
import { isFileReference } from '../../../protocol/api/files.js'
import { isSubject, OPERATOR } from '../../../protocol/api/identity.js'
import type { InputPart } from '../../../protocol/log/models.js'
import { rewoundWakes } from '../../../protocol/log/rewinds.js'
import type { Timeline } from '../../../protocol/log/timeline.js'
import type { View } from '../../../protocol/log/view.js'
import type { WakePayload } from '../../../protocol/log/wakes.js'
import { clone, isObject, recordOf, textOf } from '../../../support/json.js'
import { payloadOf } from '../../handler/context/payloads.js'
import { otherChildren } from '../../handler/context/wake.js'
import { addMessage, record, type AgentParts, type Run } from '../run.js'
import { callOf } from '../tools/background.js'
import { conversation } from './conversation.js'
import { newNotes } from './notes.js'
import { toMessage } from './sources.js'
import { plainText } from './text.js'

export interface Input {
  /** The key of its message or wake. */
  key: string
  content: InputPart[]
}

const MAX_LISTED = 50

/** The recent runs that have not been rewound. */
export function runsOfConversation(view: View): Timeline['runs'][] {
  const rewound = rewoundWakes(view)
  return [...view.timeline('runs').values()].filter(({ wake_id }) => !rewound.has(wake_id))
}

/**
 * What a run adds to the conversation as it starts: the messages and finished children handled since
 * the last run, in the order in which they were taken up, then this wake, then the handler's input.
 */
export function newInputs(
  { session: { claim, view }, wake: current }: AgentParts,
  runId: string,
  given: unknown,
): Input[] {
  const rewound = rewoundWakes(view)
  const runs = runsOfConversation(view)
  const outcomes = [...view.timeline('outcomes').values()].filter(({ key }) => !rewound.has(key))
  const since = outcomes.findIndex(({ key }) => key === runs.at(-1)?.wake_id) + 1

  const found = new Map<string, InputPart[]>()
  for (const { key, status } of outcomes.slice(since)) {
    if (status !== 'completed') continue
    const message = view.timeline('inbox').get(key)
    const wake = view.timeline('wakes').get(key)
    if (message) found.set(key, toParts(payloadOf(current, key)))
    else if (wake?.finished_child) found.set(key, toParts(describeWake(wake, view)))
  }
  const { cause, wakeId } = claim
  if (cause.type !== 'entity_created') {
    const payload = cause.type === 'wake' ? describeWake(cause.payload, view) : cause.payload
    found.set(wakeId, toParts(payload))
  }

  const taken = new Set(runs.flatMap(({ inputs = [] }) => inputs))
  const fresh = [...found].flatMap(([key, content]) => (taken.has(key) ? [] : { key, content }))
  if (given === undefined) return fresh

  const content = toParts(Array.isArray(given) ? { content: given } : given)
  const last = fresh.at(-1)?.content
  const repeats =
    last &&
    content.length === 1 &&
    content[0]?.type === 'text' &&
    content[0].text === plainText(last.slice(0, 1))
  return repeats ? fresh : [...fresh, { key: runId, content }]
}

/** Seeds an empty conversation with the agent's `history`. */
export function addHistory(run: Run): void {
  const { view } = run.session
  if (view.timeline('modelMessages').size > 0) return
  for (const [index, given] of (run.config.history ?? []).entries()) {
    const message = clone(toMessage(given))
    // They belong to no run, so they count as the conversation before this one.
    record(run, 'modelMessages', { key: `history${index}`, run_id: '', at: view.offset, message })
  }
}

/** The first input's row also holds the new notes, and whether the previous run was cancelled. */
export function addInputs(run: Run, inputs: Input[], afterCancel: boolean): void {
  const notes = newNotes(conversation(run.session.view), run.config.notes)
  const extraFields = { notes, after_cancel: afterCancel || undefined }
  for (const [index, input] of inputs.entries())
    addInput(run, input, index === 0 ? extraFields : {})
}

function addInput(run: Run, { key, content }: Input, extraFields = {}): void {
  run.inputs.push(key)
  addMessage(run, `input-${key}`, { role: 'user', content }, extraFields)
}

/** The steering messages that had arrived by the last checkpoint, and that no run has taken. */
export function waitingSteers({ session: { claim, view }, inputs, wake }: Run): Input[] {
  // A run's gates and tools trust the wake's principal, so another's message waits for its own wake.
  const { principal } = claim.cause
  const mayJoin = (sentBy: string | undefined) =>
    principal
      ? sentBy === principal.subject || sentBy === OPERATOR
      : sentBy === undefined || !isSubject(sentBy)
  return [...view.timeline('inbox').values()]
    .filter(({ key, mode, sentBy }) => mode === 'steer' && key !== claim.wakeId && mayJoin(sentBy))
    .filter(({ key }) => !view.timeline('outcomes').has(key) && !inputs.includes(key))
    .map(({ key }) => ({ key, content: toParts(payloadOf(wake, key)) }))
}

export function takeSteers(run: Run): void {
  for (const steer of waitingSteers(run)) {
    run.journal.add({ kind: 'steer', id: steer.key })
    addInput(run, steer)
  }
}

/** A payload may be `{ content: [parts] }`, or have `attachments`. Anything else is text. */
function toParts(payload: unknown): InputPart[] {
  if (isObject(payload)) {
    const { content, attachments, ...rest } = payload
    const parts = Object.keys(payload).length === 1 ? readParts(content) : undefined
    if (parts) return parts

    const files = readParts(attachments)
    const said = content === undefined ? rest : { ...rest, content }
    if (files) return [...(Object.keys(said).length > 0 ? toParts(said) : []), ...files]
  }
  return [{ type: 'text', text: textOf(payload) }]
}

function readParts(list: unknown): InputPart[] | undefined {
  if (!Array.isArray(list)) return undefined
  const parts = list.flatMap((item): InputPart[] => {
    const { type, text, file, mimeType: label, name } = recordOf(item)
    const { data: given = isFileReference(file) ? '' : undefined } = recordOf(item)
    if (type === 'text' && typeof text === 'string') return [{ type, text }]
    if (typeof given !== 'string' || typeof label !== 'string') return []
    // Accept a browser's data URL, and the line breaks that the base64 command adds.
    const data = given.replace(/^data:[^,]*;base64,|\s/g, '')
    const mimeType = label.toLowerCase().replace(/^image\/jpg$/, 'image/jpeg')
    const source = data === '' && isFileReference(file) ? { data, file } : { data }
    if (/^image\/(?!svg)/.test(mimeType)) return [{ type: 'image', ...source, mimeType }]
    const named = typeof name === 'string' && { name: name.toWellFormed() }
    return [{ type: 'document', ...source, mimeType, ...named }]
  })
  return parts.length === list.length ? parts : undefined
}

function describeWake(wake: WakePayload, view: View): string {
  const { source, changes, finished_child: child, schedule } = wake
  const lines: string[] = []

  const answered = callOf(wake)
  if (answered) {
    const { tool_name: name, args } = answered.row
    const news = answered.answer ? 'has been answered' : 'has expired'
    lines.push(
      `[The request to approve your call of ${name} with ${JSON.stringify(args)} ${news}.]`,
    )
  } else if (child) {
    lines.push(`[The run of your child ${child.url} has ended as ${child.run_status}.]`)
    if (child.response) lines.push(`Its response:\n${child.response}`)
    if (child.error) lines.push(`Its error: ${child.error}`)
    const others = otherChildren(view, child.url)
    const states = others.slice(-MAX_LISTED).map(({ url, status }) => `${url} (${status})`)
    if (others.length > MAX_LISTED) states.push(`and ${others.length - MAX_LISTED} earlier ones`)
    if (states.length > 0) lines.push(`[Your other children: ${states.join(', ')}.]`)
  } else if (schedule) {
    const missed = schedule.missed > 0 ? ` ${schedule.missed} earlier times were missed.` : ''
    lines.push(`[The schedule "${schedule.id}" was due at ${schedule.scheduledAt}.${missed}]`)
    if (schedule.payload !== undefined) lines.push(textOf(schedule.payload))
  } else if (changes.length > 0) {
    lines.push(`[${source} has changed.]`)
    for (const { kind, collection, key } of changes.slice(0, MAX_LISTED)) {
      lines.push(`- ${kind} in ${collection}: ${key}`)
    }
    if (changes.length > MAX_LISTED) lines.push(`- and ${changes.length - MAX_LISTED} more`)
  } else if (wake.timeout) {
    lines.push(`[The time ran out with no change in ${source}.]`)
  } else {
    lines.push(`[Woken by ${source} at ${wake.timestamp}.]`)
  }
  return lines.join('\n')
}
