/** For each part of a request that may be refused: how a refusal reads, and how to do without it. */
import type { ModelMessage } from '../../../../protocol/log/models.js'
import { userMessage, type PromptMessage } from '../../context/conversation.js'
import { digest } from '../../digest.js'
import type { ModelFeature } from '../../providers/profiles.js'
import { effortOf, type ModelRequest } from '../../providers/provider.js'
import { withPatternsAsText } from '../../tools/schemas/model-schema.js'
import { withoutFiles, withoutOriginals } from './omissions.js'

export type RequestFields = Omit<ModelRequest, 'model' | 'signal'>

/** A request as the loop wants it, before it is adapted to a model. */
export interface DesiredRequest extends RequestFields {
  messages: PromptMessage[]
}

interface Rule {
  /** The request's value for this feature, if any. A refusal is remembered for that value alone. */
  valueIn(request: RequestFields): unknown
  /** Matches a refusal of the feature. Absent if no message proves that the model never takes it. */
  wording?: RegExp
  /** Ends the sentence "The model does not take". */
  warning: string
  /** Doing without it changes what the agent asked for, so warn even if the profile predicted it. */
  alwaysWarns?: true
  /** Removes the feature. Absent where each provider does so itself, by the request's profile. */
  without?(request: RequestFields): Partial<RequestFields>
}

const always = () => true
const thinks = ({ thinking, profile }: RequestFields) =>
  thinking ?? (profile?.thinksByDefault || undefined)
const turnsOff = ({ thinkingOff }: RequestFields) => thinkingOff || undefined

const TOOL_CHOICE = /tool.?choice/i

/** In the order in which they are tried, which is from the narrowest wording to the widest. */
export const rules: Record<ModelFeature, Rule> = {
  namedToolChoice: {
    valueIn: ({ toolChoice }) => typeof toolChoice === 'object' || undefined,
    wording: TOOL_CHOICE,
    warning: 'the name of a tool to call, so it is given that tool alone',
    without: ({ toolChoice, tools }) => ({
      toolChoice: 'required',
      tools: tools.filter(({ name }) => typeof toolChoice === 'object' && name === toolChoice.name),
    }),
  },
  forcedToolChoice: {
    valueIn: ({ toolChoice }) => (toolChoice && toolChoice !== 'none') || undefined,
    wording: TOOL_CHOICE,
    warning: 'a forced toolChoice, so it is told in words to make the call',
    alwaysWarns: true,
    without: ({ toolChoice, messages }) => ({
      toolChoice: undefined,
      messages: [...messages, userMessage(toolChoiceAsText(toolChoice))],
    }),
  },
  toolChoiceNone: {
    valueIn: ({ toolChoice }) => toolChoice === 'none' || undefined,
    wording: TOOL_CHOICE,
    warning: 'the toolChoice "none", so it is given no tools',
    without: () => ({ toolChoice: undefined, tools: [] }),
  },
  temperature: {
    valueIn: ({ temperature }) => temperature,
    wording: /temperature/i,
    warning: 'this temperature, so it is left out',
    alwaysWarns: true,
    without: () => ({ temperature: undefined }),
  },
  maxTokensName: {
    valueIn: ({ maxTokens }) => maxTokens && true,
    wording: /(?=.*max_completion_tokens)(?=.*(not supported|unsupported|instead|deprecated))/is,
    warning: 'max_tokens, so max_completion_tokens is sent',
  },
  streamUsage: {
    valueIn: always,
    wording: /stream_options|include_usage/i,
    warning: 'stream_options, so its tokens may not be counted',
  },
  cacheMarks: {
    valueIn: always,
    wording: /cache_control|cachePoint|prompt caching/i,
    warning: 'cache marks, so they are left out',
  },
  encryptedReasoning: {
    valueIn: always,
    wording: /encrypted.content.*not supported|unsupported.*\binclude\b/i,
    warning: 'a request for its encrypted reasoning, so that is left out',
  },
  earlierReasoning: {
    valueIn: always,
    wording:
      /(?=.*(reasoning_content|reasoning_details|extra_content|\bphase\b))(?=.*(unsupported|unknown|unrecognized|not (permitted|allowed|supported)|extra_forbidden))/is,
    warning: 'its own reasoning back, so that is left out',
    without: ({ messages }) => ({ messages: messages.map(withoutOriginals) }),
  },
  thinkingBinding: {
    valueIn: ({ profile }) => profile?.thinksByDefault || undefined,
    wording: /block_binding|anthropic.beta|beta flag/i,
    warning: 'block_binding, so earlier thinking is left out when the service refuses it',
  },
  thinkingSummary: {
    valueIn: (request) => thinks(request) && true,
    wording: /reasoning.summar|\bdisplay\b/i,
    warning: 'a request for a summary of its thinking, so none is shown',
  },
  thinkingOff: {
    valueIn: turnsOff,
    wording: /thinking|reasoning/i,
    warning: '"thinking: false", so it may think all the same',
    alwaysWarns: true,
  },
  thinkingBetweenTools: {
    valueIn: turnsOff,
    wording: /between_tools/i,
    warning: 'thinking between tools alone, so it thinks with low effort',
  },
  thinkingBudget: {
    valueIn: ({ thinking }) => typeof thinking === 'object' || undefined,
    wording: /thinking.type.enabled|budget_tokens/i,
    warning: 'a budget for thinking, so it gets the nearest effort',
    alwaysWarns: true,
    without: ({ thinking }) => ({ thinking: thinking && effortOf(thinking) }),
  },
  adaptiveThinking: {
    valueIn: ({ thinking }) => (thinking && typeof thinking !== 'object') || undefined,
    wording: /adaptive|effort parameter/i,
    warning: 'adaptive thinking, so it gets a budget',
  },
  thinking: {
    valueIn: (request) => thinks(request) ?? (request.thinkingOff ? 'off' : undefined),
    wording: /thinking|reasoning|effort/i,
    warning: 'this setting for thinking, so it is left out',
    alwaysWarns: true,
    without: () => ({ thinking: undefined, thinkingOff: undefined }),
  },
  consecutiveUserMessages: {
    valueIn: always,
    wording: /must alternate|successive user|role 'user' after role 'tool'/i,
    warning: 'two turns of the user in a row, so they are joined',
    without: ({ messages }) => ({ messages: alternating(messages), stableMessages: undefined }),
  },
  systemPrompt: {
    valueIn: ({ systemPrompt }) => systemPrompt !== '' || undefined,
    wording: /(system|developer).{0,20}not (supported|enabled)|n[o']t support '?system/i,
    warning: 'a system prompt, so it begins the first message',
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
    valueIn: always,
    wording: /tool call id.*length of 9/i,
    warning: "other models' ids of calls, so they are shortened",
    without: ({ messages }) => ({ messages: messages.map(withShortIds) }),
  },
  toolPatterns: {
    valueIn: ({ tools }) => JSON.stringify(tools).includes('"pattern":"') || undefined,
    wording: /pattern|regex|grammar/i,
    warning: "a tool's regular expression, so it is told of those in words",
    without: ({ tools }) => ({
      tools: tools.map((tool) => ({ ...tool, parameters: withPatternsAsText(tool.parameters) })),
    }),
  },
  outputFormat: {
    valueIn: ({ output }) => output,
    wording: /(?<!in)format|schema|output_config|grammar/i,
    warning: 'this output schema as a format, so the prompt alone asks for it',
    without: () => ({ output: undefined }),
  },
  images: fileRule('image'),
  documents: fileRule('document'),
}

export const allRules = Object.entries(rules) as [ModelFeature, Rule][]

function fileRule(type: 'image' | 'document'): Rule {
  const isOfType = (part: { type: string }) => part.type === type
  return {
    valueIn: ({ messages }) => messages.some(({ content }) => content.some(isOfType)) || undefined,
    warning: `${type}s, so it is told that they are left out`,
    alwaysWarns: true,
    without: ({ messages }) => ({ messages: messages.map((each) => withoutFiles(each, isOfType)) }),
  }
}

export function toolChoiceAsText(choice: RequestFields['toolChoice']): string {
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

/** Mistral requires call ids of exactly nine letters and digits. */
function withShortIds(message: ModelMessage): ModelMessage {
  const short = (id: string) => digest(id).slice(0, 9)
  if (message.role === 'user') return message
  if (message.role === 'tool') return { ...message, toolCallId: short(message.toolCallId) }
  const content = message.content.map((part) =>
    part.type === 'tool_call' ? { ...part, id: short(part.id) } : part,
  )
  return { ...message, content }
}
