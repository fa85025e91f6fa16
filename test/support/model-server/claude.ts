/** What differs between Claude models. One with any other name takes everything. */
import { demand } from './rules.js'

const BETA = 'thinking-binding-controls-2026-08-01'

const models = {
  'claude-sonnet-5-5': { limit: 128_000, modes: ['adaptive', 'between_tools'], isNew: true },
  'claude-opus-5-5': { limit: 128_000, modes: ['adaptive'], isNew: true },
  'claude-haiku-4-5': { limit: 64_000, modes: ['enabled', 'disabled'] },
}

/** `as` names the model that stands behind a gateway's own name for it. */
export const rulesOf = (body, { as }) => models[as ?? body.model]

export function checkModel(body, service) {
  const { thinking, tool_choice, temperature, max_tokens, output_config } = body
  const isForced = ['any', 'tool'].includes(tool_choice?.type)
  demand(
    !isForced || thinking?.type !== 'enabled',
    'Thinking may not be enabled when tool_choice forces tool use.',
  )
  demand(
    !thinking?.block_binding || service.headers['anthropic-beta']?.split(',').includes(BETA),
    'thinking.adaptive.block_binding: Extra inputs are not permitted',
  )

  const rules = rulesOf(body, service)
  if (!rules) return
  demand(
    max_tokens <= rules.limit,
    `max_tokens: ${max_tokens} > ${rules.limit}, which is the maximum allowed number of output tokens for ${body.model}`,
  )
  demand(
    !thinking || rules.modes.includes(thinking.type),
    `"thinking.type.${thinking?.type}" is not supported for this model.`,
  )
  demand(rules.isNew || !output_config?.effort, 'This model does not support the effort parameter.')
  if (!rules.isNew) return
  demand(temperature === undefined, '`temperature` is deprecated for this model.')
  demand(!isForced, 'tool_choice: type "tool" and "any" are not supported for this model.')
  checkBindings(body, service)
}

/** What a block of thinking is bound to: all that came before it, but for cache marks and thinking. */
export function prefixOf({ system, tools, messages }, length = messages.length) {
  const before = messages.slice(0, length).map(({ role, content }) => ({
    role,
    content: [content].flat().filter((block) => !block.type?.endsWith('thinking')),
  }))
  return JSON.stringify([system, tools, before], (key, value) =>
    key === 'cache_control' ? undefined : value,
  )
}

function checkBindings(body, { prefixes, dropped }) {
  const drops = body.thinking?.block_binding?.prefix_mismatch_behavior === 'drop_block'
  for (const [index, { content }] of body.messages.entries()) {
    for (const { type, signature } of [content].flat()) {
      if (type !== 'thinking' || prefixes.get(signature) === prefixOf(body, index)) continue
      demand(
        drops,
        `messages.${index}.content.0: Invalid \`signature\` in \`thinking\` block. The block is bound to a different conversation. Remove the block, or set \`thinking.block_binding.prefix_mismatch_behavior\` to "drop_block". That setting requires the \`${BETA}\` value in the \`anthropic-beta\` header.`,
      )
      dropped.push(signature)
    }
  }
}
