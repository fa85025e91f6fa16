/** Has the agent's own model summarise a part of the conversation. */
import type { ModelMessage, Usage } from '../../protocol/models.js'
import { userMessage } from './history.js'
import { askForText } from './listen.js'
import type { ChosenModel } from './providers/choose.js'
import { faultOf } from './providers/errors.js'
import type { Run } from './run.js'
import { fairShare, plainText, shorten, tokensIn } from './text.js'

/** How much of the window the text to be summarised may fill. */
const TRANSCRIPT_SHARE = 0.75
const SUMMARY_TOKENS = 4096

/** The real window may be far smaller than the one that is assumed, so the text is halved this often. */
const MOST_HALVINGS = 3

const SUMMARY_PROMPT =
  'Summarise this conversation for an assistant who will go on with it and see nothing else of it. Keep what the user asked for, decisions, facts, names, paths and numbers, what has been done and what remains. Reply with the summary alone.'

/** Gives an empty summary if the model will not write one. */
export async function askForSummary(
  run: Run,
  model: ChosenModel,
  messages: ModelMessage[],
  contextWindow: number,
): Promise<{ summary: string; usage?: Partial<Usage> }> {
  const texts = messages.map(({ role, content }) => `${role}: ${plainText(content)}`)
  const whole = texts.join('')
  const room = whole.length * Math.min(1, (contextWindow * TRANSCRIPT_SHARE) / tokensIn(whole))

  for (let halvings = 0; halvings <= MOST_HALVINGS; halvings++) {
    const longest = fairShare(texts, room / 2 ** halvings)
    const transcript = texts.map((text) => shorten(text, longest)).join('\n\n')
    try {
      const { text, reason, usage } = await askForText(run, model, {
        systemPrompt: SUMMARY_PROMPT,
        messages: [userMessage(transcript.toWellFormed())],
        maxTokens: SUMMARY_TOKENS,
      })
      return { summary: reason === 'refusal' ? '' : text, usage }
    } catch (error) {
      if (!faultOf(error).tooLong) throw error
    }
  }
  return { summary: '' }
}
