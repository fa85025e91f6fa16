/** What a model call is shown: the system prompt, the context and the conversation. */
import { describeOutput } from '../loop/output.js'
import type { DesiredRequest } from '../model/adapt/features.js'
import type { Run } from '../run.js'
import { conversation, userMessage, type MessageRow, type PromptMessage } from './conversation.js'
import { showEntries } from './entries.js'
import { withFiles } from './files.js'
import { lostNotes, showNotes, withNotes } from './notes.js'
import { noteRepeats } from './repeats.js'
import { readSources } from './sources.js'

/** Orders the prompt from least to most often changed, so that a provider's prefix cache stays valid. */
export async function assemblePrompt(
  run: Run,
  window: number,
): Promise<Omit<DesiredRequest, 'tools'>> {
  const { view } = run.session
  const rows = conversation(view)
  const firstOwn = rows.findIndex((row) => row.run_id === run.id)
  // A run that adds no input answers what an earlier one left, so that counts as its own.
  const start = rows.findLastIndex(
    ({ message }, index) => message.role === 'user' && (firstOwn < 0 || index <= firstOwn),
  )
  const own = rows.slice(Math.max(0, start))
  const { texts, messages } = await readSources(run.context, new Set(own.map(({ key }) => key)))

  const join = (...pieces: string[]) => pieces.filter(Boolean).join('\n\n').toWellFormed()
  const asUser = (text: string) => (text ? [userMessage(text)] : [])
  const output = describeOutput(run.config.output)
  const systemBlocks = [
    join(run.config.systemPrompt, output.instruction, ...texts.pinned, ...texts.stable),
    join(...texts['slow-changing']),
  ].filter(Boolean)

  const { notes } = run.config
  const show = (some: MessageRow[]) => some.flatMap((row) => withNotes(row, notes))
  const earlier =
    messages?.map((message) => ({ at: -1, ...message })) ??
    show(rows.slice(0, rows.length - own.length))
  const stable = [...asUser(showEntries(view)), ...earlier]
  // These notes were on rows that a compaction or a source has left out.
  const missing = showNotes(lostNotes(messages ? own : rows, own, notes))
  const rest = [...missing, ...asUser(join(...texts.volatile)), ...show(own)]
  const load = (message: PromptMessage) => withFiles(run, message, window)
  return {
    systemPrompt: join(...systemBlocks),
    systemBlocks,
    messages: noteRepeats(view, await Promise.all([...stable, ...rest].map(load))),
    stableMessages: stable.length,
    output: output.schema,
  }
}
