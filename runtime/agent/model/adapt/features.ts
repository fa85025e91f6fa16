/** For each part of a request that may be refused: how a refusal reads, and how to do without it. */
import type { ModelMessage } from '../../../../protocol/log/models.js'
import { userMessage, type Placed } from '../../context/conversation.js'
import { digest } from '../../digest.js'
import type { ModelFeature } from '../../providers/profiles.js'
import { effortOf, type ModelRequest } from '../../providers/provider.js'
import { withPatternsInWords } from '../../tools/schemas/model-schema.js'
import { withoutFiles, withoutOriginals } from './omissions.js'

export type Request = Omit<ModelRequest, 'model' | 'signal'>

/** A request as the loop wants it, before it is fitted to a model. */
export interface Asked extends Request {
  messages: Placed[]
}

interface Rule {
  /** What the request has of it, or nothing. A refusal is remembered for that value alone. */
  asked(request: Request): unknown
  /** Absent where a refusal cannot tell that the model takes none at all. */
  wording?: RegExp
  /** Ends the sentence "The model does not take". */
  says: string
  /** It changes what the agent asked for, so it is warned of even if the table foresaw it. */
  isNoticeable?: true
  /** Absent where each wire format has its own way, and looks at the request's profile. */
  without?(request: Request): Partial<Request>
}

const always = () => true
const thinks = ({ thinking, profile }: Request) =>
  thinking ?? (profile?.thinksByDefault || undefined)
const turnsOff = ({ thinkingOff }: Request) => thinkingOff || undefined

const TOOL_CHOICE = /tool.?choice/i

/** In the order in which they are tried, which is from the narrowest wording to the widest. */
export const rules: Record<ModelFeature, Rule> = {
  namedToolChoice: {
    asked: ({ toolChoice }) => typeof toolChoice === 'object' || undefined,
    wording: TOOL_CHOICE,
    says: 'the name of a tool to call, so it is given that tool alone',
    without: ({ toolChoice, tools }) => ({
      toolChoice: 'required',
      tools: tools.filter(({ name }) => typeof toolChoice === 'object' && name === toolChoice.name),
    }),
  },
  forcedToolChoice: {
    asked: ({ toolChoice }) => (toolChoice && toolChoice !== 'none') || undefined,
    wording: TOOL_CHOICE,
    says: 'a forced toolChoice, so it is told in words to make the call',
    isNoticeable: true,
    without: ({ toolChoice, messages }) => ({
      toolChoice: undefined,
      messages: [...messages, userMessage(demandFor(toolChoice))],
    }),
  },
  toolChoiceNone: {
    asked: ({ toolChoice }) => toolChoice === 'none' || undefined,
    wording: TOOL_CHOICE,
    says: 'the toolChoice "none", so it is given no tools',
    without: () => ({ toolChoice: undefined, tools: [] }),
  },
  temperature: {
    asked: ({ temperature }) => temperature,
    wording: /temperature/i,
    says: 'this temperature, so it is left out',
    isNoticeable: true,
    without: () => ({ temperature: undefined }),
  },
  maxTokensName: {
    asked: ({ maxTokens }) => maxTokens && true,
    wording: /(?=.*max_completion_tokens)(?=.*(not supported|unsupported|instead|deprecated))/is,
    says: 'max_tokens, so max_completion_tokens is sent',
  },
  streamUsage: {
    asked: always,
    wording: /stream_options|include_usage/i,
    says: 'stream_options, so its tokens may not be counted',
  },
  cacheMarks: {
    asked: always,
    wording: /cache_control|cachePoint|prompt caching/i,
    says: 'cache marks, so they are left out',
  },
  encryptedReasoning: {
    asked: always,
    wording: /encrypted.content.*not supported|unsupported.*\binclude\b/i,
    says: 'a request for its encrypted reasoning, so that is left out',
  },
  earlierReasoning: {
    asked: always,
    wording:
      /(?=.*(reasoning_content|reasoning_details|extra_content|\bphase\b))(?=.*(unsupported|unknown|unrecognized|not (permitted|allowed|supported)|extra_forbidden))/is,
    says: 'its own reasoning back, so that is left out',
    without: ({ messages }) => ({ messages: messages.map(withoutOriginals) }),
  },
  thinkingBinding: {
    asked: ({ profile }) => profile?.thinksByDefault || undefined,
    wording: /block_binding|anthropic.beta|beta flag/i,
    says: 'block_binding, so earlier thinking is left out when the service refuses it',
  },
  thinkingSummary: {
    asked: (request) => thinks(request) && true,
    wording: /reasoning.summar|\bdisplay\b/i,
    says: 'a request for a summary of its thinking, so none is shown',
  },
  thinkingOff: {
    asked: turnsOff,
    wording: /thinking|reasoning/i,
    says: '"thinking: false", so it may think all the same',
    isNoticeable: true,
  },
  thinkingBetweenTools: {
    asked: turnsOff,
    wording: /between_tools/i,
    says: 'thinking between tools alone, so it thinks with low effort',
  },
  thinkingBudget: {
    asked: ({ thinking }) => typeof thinking === 'object' || undefined,
    wording: /thinking.type.enabled|budget_tokens/i,
    says: 'a budget for thinking, so it gets the nearest effort',
    isNoticeable: true,
    without: ({ thinking }) => ({ thinking: thinking && effortOf(thinking) }),
  },
  adaptiveThinking: {
    asked: ({ thinking }) => (thinking && typeof thinking !== 'object') || undefined,
    wording: /adaptive|effort parameter/i,
    says: 'adaptive thinking, so it gets a budget',
  },
  thinking: {
    asked: (request) => thinks(request) ?? (request.thinkingOff ? 'off' : undefined),
    wording: /thinking|reasoning|effort/i,
    says: 'this setting for thinking, so it is left out',
    isNoticeable: true,
    without: () => ({ thinking: undefined, thinkingOff: undefined }),
  },
  consecutiveUserMessages: {
    asked: always,
    wording: /must alternate|successive user|role 'user' after role 'tool'/i,
    says: 'two turns of the user in a row, so they are joined',
    without: ({ messages }) => ({ messages: alternating(messages), stableMessages: undefined }),
  },
  systemPrompt: {
    asked: ({ systemPrompt }) => systemPrompt !== '' || undefined,
    wording: /(system|developer).{0,20}not (supported|enabled)|n[o']t support '?system/i,
    says: 'a system prompt, so it begins the first message',
    without: ({ systemPrompt: text, messages }) => ({
      systemPrompt: '',
      systemBlocks: [],
      messages: messages.map((message, index) =>
        index === 0 && message.role === 'user'
          ? { ...message, content: [{ type: 'text', text }, ...message.content] }
          : message,
      ),
    }),
  },
  longCallIds: {
    asked: always,
    wording: /tool call id.*length of 9/i,
    says: "other models' ids of calls, so they are shortened",
    without: ({ messages }) => ({ messages: messages.map(withShortIds) }),
  },
  toolPatterns: {
    asked: ({ tools }) => JSON.stringify(tools).includes('"pattern":"') || undefined,
    wording: /pattern|regex|grammar/i,
    says: "a tool's regular expression, so it is told of those in words",
    without: ({ tools }) => ({
      tools: tools.map((tool) => ({ ...tool, parameters: withPatternsInWords(tool.parameters) })),
    }),
  },
  outputFormat: {
    asked: ({ output }) => output,
    wording: /(?<!in)format|schema|output_config|grammar/i,
    says: 'this output schema as a format, so the prompt alone asks for it',
    without: () => ({ output: undefined }),
  },
  images: fileRule('image'),
  documents: fileRule('document'),
}

export const allRules = Object.entries(rules) as [ModelFeature, Rule][]

function fileRule(type: 'image' | 'document'): Rule {
  const isOfType = (part: { type: string }) => part.type === type
  return {
    asked: ({ messages }) => messages.some(({ content }) => content.some(isOfType)) || undefined,
    says: `${type}s, so it is told that they are left out`,
    isNoticeable: true,
    without: ({ messages }) => ({ messages: messages.map((each) => withoutFiles(each, isOfType)) }),
  }
}

export function demandFor(choice: Request['toolChoice']): string {
  const tool = typeof choice === 'object' ? `the tool ${choice.name}` : 'one of your tools'
  return `[Call ${tool} now. Do not answer with text alone.]`
}

function alternating(messages: ModelMessage[]): ModelMessage[] {
  const joined: ModelMessage[] = []
  for (const message of messages) {
    const last = joined.at(-1)
    if (message.role === 'user' && last?.role === 'user') {
      joined[joined.length - 1] = { role: 'user', content: [...last.content, ...message.content] }
      continue
    }
    if (message.role === 'user' && last?.role === 'tool') {
      joined.push({ role: 'assistant', content: [{ type: 'text', text: '…' }] })
    }
    joined.push(message)
  }
  return joined
}

/** Mistral wants nine letters and digits. */
function withShortIds(message: ModelMessage): ModelMessage {
  const short = (id: string) => digest(id).slice(0, 9)
  if (message.role === 'user') return message
  if (message.role === 'tool') return { ...message, toolCallId: short(message.toolCallId) }
  const content = message.content.map((part) =>
    part.type === 'tool_call' ? { ...part, id: short(part.id) } : part,
  )
  return { ...message, content }
}
