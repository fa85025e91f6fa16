/** The one table of what a model accepts, its window and its output limit. */
import { LRUCache } from 'lru-cache'

/** The parts of a request that some models or services refuse. */
export const modelFeatures = [
  'temperature',
  'thinking',
  'thinkingOff',
  'thinkingBetweenTools',
  'adaptiveThinking',
  'thinkingBudget',
  'thinkingSummary',
  'thinkingBinding',
  'encryptedReasoning',
  'earlierReasoning',
  'namedToolChoice',
  'forcedToolChoice',
  'toolChoiceNone',
  'toolPatterns',
  'outputFormat',
  'maxTokensName',
  'streamUsage',
  'cacheMarks',
  'systemPrompt',
  'consecutiveUserMessages',
  'longCallIds',
  'images',
  'documents',
] as const

/** A part of a request that some models or services refuse. */
export type ModelFeature = (typeof modelFeatures)[number]

/** What is known of a model. Each field that is given replaces the built-in one. */
export interface ModelProfile {
  /** Tokens of prompt and reply together. */
  contextWindow?: number
  /** The most tokens that one reply may be given. */
  maxOutputTokens?: number
  /** A Claude model that thinks unless it is told not to. */
  thinksByDefault?: boolean
  /** The service cuts a prompt that is too long, and does not say so. */
  truncates?: boolean
  /** Requests do without these. */
  refuses?: readonly ModelFeature[]
}

const adaptiveOnly: ModelFeature[] = ['temperature', 'thinkingBudget']
const thinker = { maxOutputTokens: 128_000, thinksByDefault: true }
const budgetOnly = { refuses: ['adaptiveThinking'] } satisfies ModelProfile

/**
 * The first row that matches counts, so a Claude that is newer than this table gets the rules of the
 * newest. A name may have a gateway's prefix, and dots for its dashes. A wrong row costs little, since
 * whatever a service refuses is learned.
 */
const table: [name: RegExp, profile: ModelProfile][] = [
  [/claude-3-7/, { maxOutputTokens: 64_000, ...budgetOnly }],
  [/claude-3-5/, { maxOutputTokens: 8192, refuses: ['thinking', 'outputFormat'] }],
  [/claude-(3|v?2|instant)\b/, { maxOutputTokens: 4096, refuses: ['thinking', 'outputFormat'] }],
  [/claude-\w+-4-[78]\b/, { maxOutputTokens: 128_000, refuses: adaptiveOnly }],
  [/claude-\w+-4-6\b/, { maxOutputTokens: 128_000 }],
  [/claude-opus-4(?!-5\b)/, { maxOutputTokens: 32_000, ...budgetOnly }],
  [/claude-\w+-4\b/, { maxOutputTokens: 64_000, ...budgetOnly }],
  [/claude-(haiku-5|(sonnet|opus)-5(?!-\d\b))/, { ...thinker, refuses: adaptiveOnly }],
  [
    /claude-sonnet-\d/,
    { ...thinker, refuses: [...adaptiveOnly, 'forcedToolChoice', 'thinkingOff'] },
  ],
  [
    /claude-[a-z]+-\d/,
    {
      ...thinker,
      refuses: [...adaptiveOnly, 'forcedToolChoice', 'thinkingOff', 'thinkingBetweenTools'],
    },
  ],
  [/^(gpt-[34]|chatgpt-4)/, { refuses: ['thinking', 'encryptedReasoning'] }],
]

export function tableProfile(model: string): ModelProfile {
  const name = model.toLowerCase().replace(/(?<=\d)\.(?=\d)/g, '-')
  return table.find(([pattern]) => pattern.test(name))?.[1] ?? {}
}

/** A search of the price list takes milliseconds, and every model call asks. */
const listed = new LRUCache<string, { tokens?: number }>({ max: 1000 })

/** The window in the price list. The list is large, so it is loaded on first use. Nothing is fetched. */
export async function listedWindow(
  model: string,
  provider: string,
  baseUrl?: string,
): Promise<number | undefined> {
  const key = JSON.stringify([model, provider, baseUrl])
  const known = listed.get(key)
  if (known) return known.tokens

  const { calcPrice } = await import('@pydantic/genai-prices')
  // Calls that began together have all waited for the import, and the first of them has searched.
  if (listed.has(key)) return listed.get(key)?.tokens
  const places = [{ providerApiUrl: baseUrl }, { providerId: provider }, {}]
  const tokens = places
    .map((place) => calcPrice({}, model, place)?.model.context_window)
    .find((each) => each !== undefined)
  listed.set(key, { tokens })
  return tokens
}
