/** The ways in which a request can be changed, and which of them a refusal calls for. */
import type { View } from '../../../../protocol/log/view.js'
import { digest } from '../../digest.js'
import { joinDigits } from '../../providers/errors.js'
import type { ModelFeature } from '../../providers/profiles.js'
import { allRules, rules, type DesiredRequest } from './features.js'
import { filesIn, notYetAccepted, reasoningIn, type Omission } from './omissions.js'

export type Adaptation =
  /** `value` is the digest of what was asked for. */
  | { kind: 'feature'; feature: ModelFeature; value: string }
  /** `value` is the digest of the agent's `maxTokens`. */
  | { kind: 'maxTokens'; limit: number; value: string }
  /** `value` is the digest of the window in the profile. */
  | { kind: 'window'; tokens: number; value: string; until: number }
  | Omission

export interface Refusal {
  message: string
  /** The request before any change. */
  desired: DesiredRequest
  /** Token limits: the one sent, the one used when it is not raised, and the agent's `maxTokens`. */
  limits: { sent?: number; usual?: number; setting?: number }
  view: View
}

/** Changes that are tried together. */
export type Remedy = Adaptation[]

const ABOUT_REASONING =
  /signature|different conversation|encrypted.content|thinking.{0,3} block|expected .thinking|reasoning.? item|type 'reasoning'|\brs_/i
const ABOUT_FILES =
  /image|\b(pdf|documents?|files?|media|vision|multimodal)\b|content\[\]\.type|invalid message format/i
const ABOUT_LIMIT = /max(imum)?.?(output|completion|new)?.?tokens/i

/** A token limit below this is too low for a useful reply. */
const MIN_LIMIT = 16

/** The changes that the refusal's message points to, in the order in which to try them. */
export function remedies({ message, desired, limits, view }: Refusal): Remedy[] {
  const features = allRules.flatMap(([feature, rule]): Remedy[] => {
    const value = rule.valueIn(desired)
    const isNamed = value !== undefined && rule.wording?.test(message)
    return isNamed ? [[{ kind: 'feature', feature, value: digest(value) }]] : []
  })
  return [
    ABOUT_REASONING.test(message) ? reasoningIn(desired.messages) : [],
    ...(ABOUT_FILES.test(message) ? fileRemedies(desired, view) : []),
    ...features,
    ABOUT_LIMIT.test(message) ? lowerLimit(message, limits) : [],
  ]
}

/** For a prompt that is too long: leave out new files, which compaction cannot shorten. */
export function remediesForSize({ message, desired, view }: Refusal): Remedy[] {
  return ABOUT_FILES.test(message) ? fileRemedies(desired, view).slice(0, 1) : []
}

/** Changes to try when the refusal names no cause. None of them loses any of the conversation's text. */
export function guesses({ desired, view }: Refusal): Remedy[] {
  const reasoning = reasoningIn(desired.messages)
  return [reasoning, ...fileRemedies(desired, view), [...reasoning, ...filesIn(desired.messages)]]
}

function fileRemedies({ messages }: DesiredRequest, view: View): Remedy[] {
  return [filesIn(notYetAccepted(messages, view)), filesIn(messages)]
}

/**
 * Lowers the token limit to the number in the refusal, or to a quarter. A raised limit goes at least
 * back to the usual one.
 */
function lowerLimit(message: string, { sent, usual, setting }: Refusal['limits']): Adaptation[] {
  if (sent === undefined) return []
  const words = joinDigits(message).replace(/(status|code)\W+\d+/gi, '')
  const numbers = words.match(/(?<![\w.-])\d+(?![\w-])/g) ?? []
  const stated = numbers.map(Number).filter((each) => each >= MIN_LIMIT && each < sent)
  const guess = stated.length > 0 ? Math.max(...stated) : Math.floor(sent / 4)
  const limit = usual !== undefined && usual < sent ? Math.min(usual, guess) : guess
  return limit < MIN_LIMIT ? [] : [{ kind: 'maxTokens', limit, value: digest(setting) }]
}

/** The text of an adaptation's warning, as it follows the model's name. */
export function describe(adaptation: Adaptation): string {
  switch (adaptation.kind) {
    case 'feature':
      return `does not take ${rules[adaptation.feature].warning}.`
    case 'maxTokens':
      return `does not take so high a token limit, so it gets ${adaptation.limit}.`
    case 'window':
      return `has a window of ${adaptation.tokens} tokens, so the conversation is kept within that.`
    case 'reasoning':
      return 'refused the reasoning of its earlier replies, so that is left out.'
    case 'files':
      return 'refused a file, so it is told that the file is left out.'
    case 'messages':
      return `refused the conversation again, so ${adaptation.old.length} of its messages are left out.`
  }
}

/** Adaptations with the same subject share a warning, and the later replaces the earlier. */
export function subjectOf(adaptation: Adaptation): unknown {
  switch (adaptation.kind) {
    case 'feature':
      return [adaptation.feature, adaptation.value]
    case 'maxTokens':
      return [adaptation.kind, adaptation.value]
    case 'window':
      return [adaptation.kind, adaptation.tokens]
    case 'reasoning':
      return adaptation.kind
    case 'files':
      return adaptation
    case 'messages':
      return adaptation.old.map(({ key }) => key)
  }
}
