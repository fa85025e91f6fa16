/**
 * The agent's `notes`, which the model reads before a run's first message. They are stored on that
 * message's row, so the conversation only grows at its end: prompt caches and signed thinking stay
 * valid.
 */
import type { AgentConfig } from '../config.js'
import { userMessage, type MessageRow, type PromptMessage } from './conversation.js'

type Notes = NonNullable<AgentConfig['notes']>

const STOPPED =
  '[Your work on the above was stopped before it was done. Do not go on with it unless you are asked to.]'

const hasNote = (row: MessageRow, name: string) => Object.hasOwn(row.notes ?? {}, name)

/** The notes whose current text is not the latest that these rows hold. */
export function newNotes(rows: MessageRow[], notes: Notes = {}): Notes | undefined {
  const latest = (name: string) => rows.findLast((row) => hasNote(row, name))?.notes?.[name]
  const fresh = Object.entries(notes).filter(([name, text]) => latest(name) !== text)
  return fresh.length > 0 ? Object.fromEntries(fresh) : undefined
}

/** The new notes, except those on the run's `own` rows: a change to one of those waits for the next run. */
export function lostNotes(
  rows: MessageRow[],
  own: MessageRow[],
  notes: Notes = {},
): Notes | undefined {
  const lost = Object.entries(notes).filter(([name]) => !own.some((row) => hasNote(row, name)))
  return newNotes(rows, Object.fromEntries(lost))
}

/** A row's message, preceded by its notes. A note that the agent no longer gives is left out. */
export function withNotes(row: MessageRow, notes: Notes = {}): PromptMessage[] {
  const { key, at, message, after_cancel } = row
  if (!row.notes && !after_cancel) return [{ key, at, ...message }]
  const kept = Object.entries(row.notes ?? {}).filter(([name]) => Object.hasOwn(notes, name))
  // Only an outdated note is dropped with its row. A current one would be added again anyway.
  const dependsOn = kept.some(([name, text]) => notes[name] !== text) ? key : undefined
  return [
    ...(after_cancel ? [userMessage(STOPPED)] : []),
    ...showNotes(Object.fromEntries(kept)).map((note) => ({ ...note, dependsOn })),
    { ...message, key, at },
  ]
}

export function showNotes(notes: Notes = {}): PromptMessage[] {
  const text = Object.values(notes).join('\n').replaceAll('</notes', '&lt;/notes')
  return text ? [userMessage(`<notes>\n${text}\n</notes>`)] : []
}
