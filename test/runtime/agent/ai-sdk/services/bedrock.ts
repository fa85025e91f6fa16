import { EventStreamCodec } from '@smithy/eventstream-codec'
import {
  checkTools,
  checkTurns,
  demand,
  halves,
  textIn,
} from '../../../../support/model-server/rules.js'

const codec = new EventStreamCodec(
  (bytes) => Buffer.from(bytes).toString(),
  (text) => Buffer.from(text),
)

function checkBlocks(blocks, issued) {
  for (const { text, image, reasoningContent, toolResult } of blocks) {
    if (text !== undefined) demand(text.trim(), 'A blank text block')
    if (image)
      demand(/^(png|jpeg|gif|webp)$/.test(image.format) && image.source.bytes, 'A bad image')
    if (toolResult) checkBlocks(toolResult.content, issued)
    if (reasoningContent) {
      const { text, signature = reasoningContent.redactedContent } =
        reasoningContent.reasoningText ?? {}
      demand(issued.has(signature) && issued.get(signature) === text, 'Reasoning was altered')
    }
  }
}

/** Bedrock's ConverseStream, whose replies are frames of AWS's binary event stream. */
export const bedrock = {
  contentType: 'application/vnd.amazon.eventstream',
  endingEvents: 2,

  error: (_, message) => ({ message }),

  encode(event) {
    const [[name, payload]] = Object.entries(event)
    const kind = name.endsWith('Exception') ? 'exception' : 'event'
    const headers = {
      ':message-type': { type: 'string', value: kind },
      [`:${kind}-type`]: { type: 'string', value: name },
    }
    return codec.encode({ headers, body: Buffer.from(JSON.stringify(payload)) })
  },

  read({ body, path, headers }, issued) {
    const { system = [], messages, toolConfig } = body
    demand(/^\/model\/.+\/converse-stream$/.test(path), `No such operation: ${path}`)
    demand(headers.authorization?.startsWith('AWS4-HMAC-SHA256 '), 'The request is not signed')
    checkTools(
      toolConfig?.tools.map(({ toolSpec }) => ({
        ...toolSpec,
        parameters: toolSpec.inputSchema.json,
      })),
    )

    const blocks = [...system, ...messages.flatMap(({ content }) => content)]
    checkBlocks(blocks, issued)
    demand(toolConfig || !blocks.some((block) => block.toolUse), 'Calls need a toolConfig')
    const marks = blocks.filter((block) => block.cachePoint).length
    demand(marks <= (path.includes('claude') ? 4 : 0), 'Too many cache points for this model')
    const names = blocks.flatMap((block) => block.document?.name ?? [])
    demand(new Set(names).size === names.length, 'Two documents have one name')
    for (const name of names)
      demand(/^[a-zA-Z0-9 ()[\]-]+$/.test(name), `Bad document name: ${name}`)

    const turns = messages.flatMap(({ role, content }, index) => {
      demand(role !== messages[index - 1]?.role, 'The roles must alternate')
      demand(content.length > 0, 'A message with no content')
      const ofKind = (kind) => content.flatMap((block) => block[kind] ?? [])
      demand(
        ofKind('document').length === 0 || textIn(content),
        'A document needs a text beside it',
      )
      if (role === 'assistant') {
        const calls = ofKind('toolUse').map(({ toolUseId: id, name, input }) => ({
          id,
          name,
          args: input,
        }))
        const signature = issued.get(calls[0]?.id)
        const isLast = index === messages.length - 2
        const first = content[0].reasoningContent?.reasoningText
        demand(
          !isLast || !signature || first?.signature === signature,
          'Reasoning was not sent back',
        )
        return [{ role, text: textIn(content), calls }]
      }
      return content.flatMap(({ toolResult, text }) => {
        if (!toolResult) return text ? [{ role, text }] : []
        return [{ role: 'tool', id: toolResult.toolUseId, text: textIn(toolResult.content) }]
      })
    })
    return checkTurns(turns)
  },

  *write({ id, thinking, redacted, chunks, calls, stop, raw }, issued, { headers }) {
    let contentBlockIndex = -1
    function* block(deltas, start?) {
      contentBlockIndex++
      if (start) yield { contentBlockStart: { contentBlockIndex, start } }
      for (const delta of deltas) {
        yield typeof delta === 'function'
          ? delta
          : { contentBlockDelta: { contentBlockIndex, delta } }
      }
      yield { contentBlockStop: { contentBlockIndex } }
    }

    yield { messageStart: { role: 'assistant' } }
    if (thinking) {
      const signature = `signature-${id}`
      issued.set(signature, thinking)
      if (calls.length > 0) issued.set(calls[0].id, signature)
      const deltas = [...halves(thinking).map((text) => ({ text })), { signature }]
      yield* block(deltas.map((reasoningContent) => ({ reasoningContent })))
    }
    if (redacted) {
      issued.set(redacted, undefined)
      yield* block([{ reasoningContent: { redactedContent: redacted } }])
    }
    if (chunks.length > 0)
      yield* block(chunks.map((text) => (typeof text === 'function' ? text : { text })))
    for (const { id: toolUseId, name, args } of calls) {
      const deltas = halves(JSON.stringify(args)).map((input) => ({ toolUse: { input } }))
      // Bedrock sends no `input` here. With our version of zod, the V2 package refuses a call without it.
      const input = headers['user-agent'].includes('amazon-bedrock/3.') ? {} : undefined
      yield* block(deltas, { toolUse: { toolUseId, name, input } })
    }

    const usual = calls.length > 0 ? 'tool_use' : 'end_turn'
    const stopReason =
      raw ?? { length: 'max_tokens', refusal: 'guardrail_intervened' }[stop] ?? usual
    yield { messageStop: { stopReason } }
    const usage = {
      inputTokens: 5,
      cacheReadInputTokens: 3,
      cacheWriteInputTokens: 2,
      outputTokens: 5,
    }
    yield { metadata: { usage: { ...usage, totalTokens: 15 } } }
  },
}
