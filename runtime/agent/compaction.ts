/** Shortens the conversation by events that replace or delete its rows. The log keeps them all. */
import type { ModelMessage } from '../../protocol/models.js'
import { timelineTypes, type Timeline } from '../../protocol/timeline.js'
import { addUsage } from '../../protocol/usage.js'
import { conversation, LEFT_OUT, userMessage, type MessageRow } from './history.js'
import type { ChosenModel } from './providers/choose.js'
import type { ModelRequest } from './providers/provider.js'
import { withRecovery } from './recovery.js'
import { record, type Run } from './run.js'
import { askForSummary } from './summary.js'
import { fairShare, plainText, shorten, tokensIn, tokensOf } from './text.js'

/** When the conversation is shortened, and how. */
export interface CompactionOptions {
  /** `auto`, the default, clears old tool results if that halves the conversation, or summarises. */
  strategy?: 'auto' | 'clear' | 'summarize' | 'drop'
  /** The model's window in tokens. The default is 200,000 for Anthropic, else 128,000. */
  contextWindow?: number
  /** The share of the window at which it happens. The default is 0.85. */
  threshold?: number
  /** Messages that stay as they are. The default is 6. A result keeps its call with it. */
  keepLast?: number
  /** Writes the summary in place of the agent's model. */
  summarize?: (messages: ModelMessage[]) => string | Promise<string>
}

interface Shortened extends Pick<
  Timeline['compactions'],
  'strategy' | 'summary' | 'model_id' | 'usage'
> {
  /** What is left of the old rows. They keep their keys, and so their places. */
  rows: MessageRow[]
}

/** Compaction is not worth its cost for less than this share of the prompt. */
const LEAST_SHARE = 0.1
const CLEARED = '[This old result was cleared to save room.]'

const optionsOf = (run: Run): CompactionOptions => run.config.compaction || {}
const tokensOfRows = (rows: MessageRow[]): number => tokensOf(rows.map(({ message }) => message))
const latestReply = (rows: MessageRow[]) =>
  rows.findLast(({ message }) => message.role === 'assistant')

/** The rows that may be changed. Each refusal by the provider halves the number that are kept. */
function oldRows(run: Run, refusals: number): MessageRow[] {
  const { keepLast = 6 } = optionsOf(run)
  const rows = conversation(run.session.view)
  let cut = rows.length - Math.max(1, Math.floor(keepLast / 2 ** Math.max(0, refusals - 1)))
  while (rows[cut]?.message.role === 'tool') cut--
  return rows.slice(0, Math.max(0, cut))
}

export function isFull(
  run: Run,
  model: ChosenModel,
  { systemPrompt, messages, tools }: Pick<ModelRequest, 'systemPrompt' | 'messages' | 'tools'>,
): boolean {
  const { contextWindow = model.contextWindow, threshold = 0.85 } = optionsOf(run)
  const estimate = tokensIn(systemPrompt + JSON.stringify(tools)) + tokensOf(messages)
  if (Math.max(estimate, counted(run)) < contextWindow * threshold) return false
  return tokensOfRows(oldRows(run, 0)) > estimate * LEAST_SHARE
}

/** The provider's own count at its latest reply, and an estimate of what has come since. */
function counted({ session: { view } }: Run): number {
  const rows = conversation(view)
  const reply = latestReply(rows)
  const usage = reply && view.timeline('steps').get(reply.key)?.usage
  if (!usage || [...view.timeline('compactions').values()].at(-1)?.after === reply.key) return 0
  return usage.inputTokens + tokensOfRows(rows.slice(rows.indexOf(reply)))
}

/** Says whether the conversation has become shorter. */
export async function compact(run: Run, refusals: number): Promise<boolean> {
  const { changed, usage } = await withRecovery(run, 'compact', async (model) => {
    if (refusals > 0 && cutLatestResults(run, model)) return { changed: true }
    const old = oldRows(run, refusals)
    if (old.length === 0) return { changed: false }
    const shortened = await shortenRows(run, model, old)
    return {
      changed: replace(run, old, { ...shortened, model_id: shortened.usage && model.model }),
      usage: shortened.usage,
    }
  })
  run.result.usage = addUsage(run.result.usage, usage)
  return changed
}

/** Where the results of the last reply are most of the conversation, shortening the rest is no help. */
function cutLatestResults(run: Run, model: ChosenModel): boolean {
  const { contextWindow = model.contextWindow } = optionsOf(run)
  const all = conversation(run.session.view)
  const latest = all.slice(all.findLastIndex(({ message }) => message.role !== 'tool') + 1)
  const tokens = tokensOfRows(latest)
  if (tokens * 2 <= tokensOfRows(all)) return false

  const texts = latest.map(({ message }) => plainText(message.content))
  const share = Math.min(1, contextWindow / tokens) / 2
  const longest = fairShare(texts, texts.join('').length * share)
  const rows = latest.map((row, index): MessageRow => {
    const { message } = row
    const text = texts[index] ?? ''
    if (message.role !== 'tool' || text.length <= longest) return row
    return {
      ...row,
      message: { ...message, content: [{ type: 'text', text: shorten(text, longest) }] },
    }
  })
  return replace(run, latest, { strategy: 'clear', rows })
}

async function shortenRows(run: Run, model: ChosenModel, old: MessageRow[]): Promise<Shortened> {
  const { strategy = 'auto', summarize, contextWindow = model.contextWindow } = optionsOf(run)
  if (strategy === 'drop') return drop(old)

  const cleared = old.map(clear)
  const saved = tokensOfRows(old) - tokensOfRows(cleared)
  const isEnough = saved * 2 >= tokensOfRows(conversation(run.session.view))
  if (strategy === 'clear' || (strategy === 'auto' && isEnough))
    return { strategy: 'clear', rows: cleared }

  const messages = old.map(({ message }) => message)
  const { summary, usage } = summarize
    ? { summary: await summarize(structuredClone(messages)), usage: undefined }
    : await askForSummary(run, model, messages, contextWindow)
  if (!summary.trim()) return { ...drop(old), usage }

  const text = `[A summary of the conversation so far.]\n${summary}`
  return {
    strategy: 'summarize',
    summary,
    usage,
    rows: old.slice(0, 1).map((row) => saying(row, text)),
  }
}

function saying({ key, run_id, at }: MessageRow, text: string): MessageRow {
  return { key, run_id, at, message: userMessage(text) }
}

function clear(row: MessageRow): MessageRow {
  const { message, offloaded } = row
  if (message.role !== 'tool' || offloaded !== undefined) return row
  const cleared: ModelMessage = { ...message, content: [{ type: 'text', text: CLEARED }] }
  return tokensOf([cleared]) < tokensOf([message]) ? { ...row, message: cleared } : row
}

/** The first message usually says what the work is, so it stays unless it is most of the bulk. */
function drop(old: MessageRow[]): Shortened {
  const kept = tokensOfRows(old.slice(0, 1)) * 2 <= tokensOfRows(old) ? 1 : 0
  const rows = old
    .slice(0, kept + 1)
    .map((row, index) => (index < kept ? row : saying(row, LEFT_OUT)))
  return { strategy: 'drop', rows }
}

function replace(run: Run, old: MessageRow[], { rows, ...how }: Shortened): boolean {
  const saved = tokensOfRows(old) - tokensOfRows(rows)
  if (saved <= 0) return false

  const { view } = run.session
  const all = conversation(view)
  const before = tokensOfRows(all)
  record(run, 'compactions', {
    key: `${run.id}-compaction${view.offset}`,
    run_id: run.id,
    ...how,
    after: latestReply(all)?.key,
    tokens_before: before,
    tokens_after: before - saved,
  })
  for (const [index, row] of old.entries()) {
    const now = rows[index]
    const change = { type: timelineTypes.modelMessages, key: row.key, operation: 'delete' } as const
    if (!now) run.journal.add({ kind: 'change', change })
    else if (now !== row) record(run, 'modelMessages', now, 'update')
  }
  return true
}
