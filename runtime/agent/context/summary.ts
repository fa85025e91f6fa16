/** Has the agent's own model summarise a part of the conversation. */
import type { ModelMessage, Usage } from '../../../protocol/log/models.js'
import type { Adapter } from '../model/adapt/adapter.js'
import { askForText } from '../model/request.js'
import { faultOf } from '../providers/errors.js'
import type { Run } from '../run.js'
import { userMessage } from './conversation.js'
import { fairShare, plainText, shorten, tokensIn, tokensOf } from './text.js'

const SUMMARY_TOKENS = 4096

/** The largest share of the window that a summary may take. */
const SUMMARY_SHARE = 0.125

/** The estimate or the window may be far off, so a transcript that is too long is halved this often. */
const MAX_HALVINGS = 4

const SUMMARY_PROMPT =
  'Summarise this conversation for an assistant who will go on with it and see nothing else of it. Keep what the user asked for, decisions, facts, names, paths and numbers, what has been done and what remains. Reply with the summary alone.'

export interface Summary {
  /** Empty if the model will not write one. */
  summary: string
  /** How many messages the model was not shown, because they did not fit. */
  dropped?: number
  usage?: Partial<Usage>
}

export async function askForSummary(
  run: Run,
  adapter: Adapter,
  messages: ModelMessage[],
): Promise<Summary> {
  const texts = messages.map(({ role, content }) => `${role}: ${plainText(content)}`)
  const whole = texts.join('\n\n')
  // Also estimate the texts as messages with role names, since `tokenRatio` was measured on messages.
  const estimate = Math.max(tokensIn(whole), tokensOf(messages) + texts.length * 2)
  let most = whole.length
  const ask = (text: string, maxTokens: number) =>
    askForText(run, adapter.model, {
      systemPrompt: SUMMARY_PROMPT,
      messages: [userMessage(text)],
      maxTokens,
    })

  for (let halvings = 0; halvings <= MAX_HALVINGS; halvings++) {
    // Read these on each attempt, because a refusal may have revealed the real window.
    const { window, tokenRatio } = adapter
    const wanted = SUMMARY_TOKENS * (adapter.profile.thinksByDefault ? 4 : 1)
    const maxTokens = Math.ceil(Math.min(wanted, window * SUMMARY_SHARE))
    // `tokenRatio` does not apply to the summary prompt, so count a token for each of its characters.
    const tokens = Math.max(window - maxTokens - SUMMARY_PROMPT.length, window / 4) / tokenRatio
    const { transcript, dropped } = fit(texts, Math.min(most, (whole.length * tokens) / estimate))
    try {
      const { text, reason, usage } = await ask(transcript, maxTokens)
      return { summary: reason === 'refusal' ? '' : text, dropped, usage }
    } catch (error) {
      const { tooLong, refused } = faultOf(error)
      if (!tooLong && !refused) throw error
      // An empty summary drops the messages. First probe the service, and throw if it refuses
      // everything.
      if (!tooLong) return { summary: '', usage: (await ask('user: Hello.', maxTokens)).usage }
      most = transcript.length / 2
    }
  }
  return { summary: '' }
}

/** The longest texts are cut first. If that is not enough, those after the first are left out. */
function fit(texts: string[], room: number): { transcript: string; dropped?: number } {
  const longest = Math.min(fairShare(texts, room), Math.max(1, Math.floor(room / 2)))
  const isWhole = texts.join('\n\n').length <= room
  const [first = '', ...rest] = isWhole ? texts : texts.map((text) => shorten(text, longest))
  // The separators are ignored: they are small beside the error of the estimate.
  let left = room - first.length
  const dropped = rest.findLastIndex(({ length }) => (left -= length) < 0) + 1
  const gap = dropped > 0 ? [`[${dropped} messages are left out.]`] : []
  const transcript = [first, ...gap, ...rest.slice(dropped)].join('\n\n')
  return { transcript, dropped: dropped || undefined }
}
