/** How each generation of Claude is asked to think, or not to. */
import type Anthropic from '@anthropic-ai/sdk'
import { refuses, type ModelRequest, type Thinking } from '../provider.js'

type Effort = Extract<Thinking, string>

const budgets: Record<Effort, number> = { low: 2048, medium: 8192, high: 16_384 }

/**
 * A block of thinking is bound to all that came before it. After any change to that, such as an edited
 * prompt or a compaction, the service is to drop the block, and not to refuse the request.
 */
const binding = { block_binding: { prefix_mismatch_behavior: 'drop_block' } }

export function toThinking(request: ModelRequest): {
  thinking?: Anthropic.ThinkingConfigParam
  effort?: Effort
} {
  const { thinksByDefault } = request.profile ?? {}
  if (refuses(request, 'thinking')) return {}

  let { thinking = thinksByDefault || undefined } = request
  if (request.thinkingOff) {
    if (!refuses(request, 'thinkingOff')) return { thinking: { type: 'disabled' } }
    if (!thinksByDefault) return {}
    if (!refuses(request, 'thinkingBetweenTools')) return { thinking: { type: 'between_tools' } }
    thinking = 'low'
  }
  if (!thinking) return {}
  if (typeof thinking === 'object') return withBudget(request, thinking.budgetTokens)

  const effort = thinking === true ? undefined : thinking
  if (refuses(request, 'adaptiveThinking')) return withBudget(request, budgets[effort ?? 'medium'])
  return {
    effort,
    thinking: {
      type: 'adaptive',
      // Without `display` the thinking has no text, and a chat is silent for as long as it lasts.
      display: refuses(request, 'thinkingSummary') ? undefined : 'summarized',
      ...(thinksByDefault && !refuses(request, 'thinkingBinding') && binding),
    },
  }
}

/** A budget cannot go with a forced tool call, or with tool use that began without Claude's thinking. */
function withBudget(
  { messages, toolChoice = 'auto' }: ModelRequest,
  budget_tokens: number,
): { thinking?: Anthropic.ThinkingConfigEnabled } {
  const turn = messages.slice(messages.findLastIndex(({ role }) => role === 'user') + 1)
  const first = turn[0]?.content[0]
  const isForeign =
    first && !(first.type === 'reasoning' && first.original?.provider === 'anthropic')
  const isForced = toolChoice !== 'auto' && toolChoice !== 'none'
  return isForeign || isForced ? {} : { thinking: { type: 'enabled', budget_tokens } }
}
