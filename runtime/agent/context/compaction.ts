/** Decides when and how the conversation is shortened. */
import { addUsage } from '../../../protocol/log/usage.js'
import type { CompactionOptions } from '../config.js'
import { Adapter } from '../model/adapt/adapter.js'
import { withRetries } from '../model/retry.js'
import type { ChosenModel } from '../providers/choose.js'
import type { ModelRequest } from '../providers/provider.js'
import type { Run } from '../run.js'
import { CLEARED, conversation, LEFT_OUT, type MessageRow } from './conversation.js'
import { cutFiles, isTextFile } from './files.js'
import { asNote, latestReply, rewrite, tokensOfRows, withText, type Shortened } from './rewrite.js'
import { askForSummary, type Summary } from './summary.js'
import { fairShare, plainText, shorten, tokensOf, tokensOfPrompt, type Prompt } from './text.js'

/** The model call that does not fit. */
interface Overflow extends Pick<ModelRequest, 'tools'> {
  /** How many times the provider has refused the prompt as too long. */
  overflows: number
}

/** The most times that one turn is compacted because the provider finds the prompt too long. */
export const MAX_OVERFLOWS = 3

/** Compaction is not worth its cost for less than this share of the prompt. */
const MIN_SHARE = 0.1

const optionsOf = (run: Run): CompactionOptions => run.config.compaction || {}

const thresholdOf = (run: Run): number => optionsOf(run).threshold ?? 0.85

/**
 * The rows that compaction may change: all but the last `keepLast`. Each overflow after the first
 * halves the number that are kept, and no more are kept than fit the model's window.
 */
function oldRows(run: Run, adapter: Adapter, { tools, overflows }: Overflow): MessageRow[] {
  const { keepLast = 6 } = optionsOf(run)
  const rows = conversation(run.session.view)
  const fixed = tokensOfPrompt({ systemPrompt: run.config.systemPrompt, tools, messages: [] })
  const room = ((adapter.capacity ?? Infinity) * thresholdOf(run)) / adapter.tokenRatio - fixed

  let kept = Math.max(1, Math.floor(keepLast / 2 ** Math.max(0, overflows - 1)))
  // If the system prompt and tools alone fill the window, keeping fewer rows does not help.
  while (room > 0 && kept > 1 && tokensOfRows(rows.slice(-kept)) > room) kept--
  let cut = rows.length - kept
  while (rows[cut]?.message.role === 'tool') cut--
  return rows.slice(0, Math.max(0, cut))
}

export function needsCompaction(run: Run, adapter: Adapter, prompt: Prompt): boolean {
  const estimate = tokensOfPrompt(prompt)
  const tokens = Math.max(estimate * adapter.tokenRatio, reportedTokens(run))
  if (tokens < adapter.window * thresholdOf(run)) return false
  const old = oldRows(run, adapter, { tools: prompt.tools, overflows: 0 })
  return tokensOfRows(old) > estimate * MIN_SHARE
}

/** The tokens that the provider reported for its latest reply, plus an estimate of the rows since. */
function reportedTokens({ session: { view } }: Run): number {
  const rows = conversation(view)
  const reply = latestReply(rows)
  const usage = reply && view.timeline('steps').get(reply.key)?.usage
  if (!usage || [...view.timeline('compactions').values()].at(-1)?.after === reply.key) return 0
  return usage.inputTokens + tokensOfRows(rows.slice(rows.indexOf(reply)))
}

/** Compacts in a step. Returns whether the conversation has become shorter. */
export async function compact(
  run: Run,
  models: ChosenModel[],
  overflow: Overflow,
): Promise<boolean> {
  const { overflows } = overflow
  async function attempt(model: ChosenModel) {
    const adapter = await Adapter.open(run, model)
    const window = adapter.window / adapter.tokenRatio
    if (overflows > 0 && cutLatestResults(run, window)) return { changed: true }
    const old = oldRows(run, adapter, overflow)
    if (overflows > 0 && cutKeptFiles(run, old.length, window)) return { changed: true }
    if (old.length === 0) return { changed: false }
    const shortened = await shortenRows(run, adapter, old)
    const { usage } = shortened
    const cost = { usage, model_id: usage && model.model }
    const changed =
      replace(run, old, { ...shortened, ...cost }) ||
      // On the last attempt the prompt must become shorter, so drop all of the old rows.
      (overflows === MAX_OVERFLOWS && replace(run, old, { ...drop(old, 0), ...cost }))
    return { changed, usage }
  }
  const { changed, usage } = await withRetries(run, 'compact', models, attempt)
  run.result.usage = addUsage(run.result.usage, usage)
  return changed
}

/** Truncates the last reply's tool results if they are most of the conversation, and says if it did. */
function cutLatestResults(run: Run, contextWindow: number): boolean {
  const all = conversation(run.session.view)
  const latest = all.slice(all.findLastIndex(({ message }) => message.role !== 'tool') + 1)
  const tokens = tokensOfRows(latest)
  if (tokens * 2 <= tokensOfRows(all)) return false

  const texts = latest.map(({ message }) => plainText(message.content))
  const share = Math.min(1, contextWindow / tokens) / 2
  const longest = fairShare(texts, texts.join('').length * share)
  const rows = latest.map((row, index) => {
    const text = texts[index] ?? ''
    return text.length > longest ? withText(row, shorten(text, longest)) : row
  })
  return replace(run, latest, { strategy: 'clear', rows })
}

/** The same for the text files in the rows from `first` on, which no other compaction shortens. */
function cutKeptFiles(run: Run, first: number, contextWindow: number): boolean {
  const all = conversation(run.session.view)
  const kept = all
    .slice(first)
    .filter(({ message }) => message.role === 'user' && message.content.some(isTextFile))
  const files = kept.flatMap(({ message }) => [...message.content].filter(isTextFile))
  const tokens = tokensOf([{ role: 'user', content: files }])
  if (tokens * 2 <= tokensOfRows(all)) return false

  const share = Math.min(1, contextWindow / tokens) / 2
  const rows = kept.map((row) => {
    const { message } = row
    if (message.role !== 'user') return row
    return { ...row, message: { ...message, content: cutFiles(message.content, share) } }
  })
  return replace(run, kept, { strategy: 'clear', rows })
}

async function shortenRows(run: Run, adapter: Adapter, old: MessageRow[]): Promise<Shortened> {
  const { strategy = 'auto', summarize } = optionsOf(run)
  if (strategy === 'drop') return drop(old)

  const cleared = old.map(clear)
  const saved = tokensOfRows(old) - tokensOfRows(cleared)
  const isEnough = saved * 2 >= tokensOfRows(conversation(run.session.view))
  if (strategy === 'clear' || (strategy === 'auto' && isEnough))
    return { strategy: 'clear', rows: cleared }

  const messages = old.map(({ message }) => message)
  const { summary, usage, dropped }: Summary = summarize
    ? { summary: await summarize(structuredClone(messages)) }
    : await askForSummary(run, adapter, messages)
  if (!summary.trim()) return { ...drop(old), usage }

  const text = `[A summary of the conversation so far.]\n${summary}`
  const rows = old.slice(0, 1).map((row) => asNote(row, text))
  return { strategy: 'summarize', summary, usage, dropped, rows }
}

function clear(row: MessageRow): MessageRow {
  if (row.message.role !== 'tool' || row.offloaded !== undefined) return row
  const cleared = withText(row, CLEARED)
  return tokensOfRows([cleared]) < tokensOfRows([row]) ? cleared : row
}

/** Drops old rows. The first usually states the task, so it stays unless it is over half of them. */
function drop(
  old: MessageRow[],
  kept = tokensOfRows(old.slice(0, 1)) * 2 <= tokensOfRows(old) ? 1 : 0,
): Shortened {
  const rows = old
    .slice(0, kept + 1)
    .map((row, index) => (index < kept ? row : asNote(row, LEFT_OUT)))
  return { strategy: 'drop', rows, dropped: old.length - kept }
}

/** Rewrites the rows if that makes them shorter, and returns whether it did. */
function replace(run: Run, old: MessageRow[], shortened: Shortened): boolean {
  const isShorter = tokensOfRows(shortened.rows) < tokensOfRows(old)
  if (isShorter) rewrite(run, old, shortened)
  return isShorter
}
