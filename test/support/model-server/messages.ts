import { checkModel, prefixOf, rulesOf } from './claude.js'
import { checkToolChoice, checkTools, checkTurns, demand, halves, textIn } from './rules.js'

function checkBlocks(blocks, issued) {
  for (const block of typeof blocks === 'string'
    ? [{ type: 'text', text: blocks }]
    : (blocks ?? [])) {
    if (block.type === 'text') demand(block.text.trim(), 'A blank text block')
    if (block.type === 'tool_result') checkBlocks(block.content, issued)
    if (block.type === 'redacted_thinking')
      demand(issued.has(block.data), 'Redacted thinking was altered')
    if (block.type.endsWith('thinking')) demand(!block.cache_control, 'A cache mark on thinking')
    if (block.type === 'image')
      demand(/^image\/(png|jpeg|gif|webp)$/.test(block.source.media_type), 'A bad image type')
    if (block.type === 'thinking') {
      demand(issued.get(block.signature) === block.thinking, 'A thinking block was altered')
    }
  }
}

export const messages = {
  endingEvents: 2,

  read(body, issued, service) {
    demand(body.model && body.max_tokens > 0, 'model and max_tokens are required')
    checkTools(body.tools?.map(({ name, input_schema }) => ({ name, parameters: input_schema })))
    checkToolChoice(body.tool_choice, body.tool_choice?.name, body.tools)
    checkModel(body, service)
    checkBlocks(body.system, issued)
    demand(JSON.stringify(body).split('"cache_control":').length <= 5, 'More than 4 cache marks')
    demand(
      body.max_tokens > (body.thinking?.budget_tokens ?? 0),
      'max_tokens must be above the thinking budget',
    )

    const turns = body.messages.flatMap(({ role, content }, index) => {
      demand(content.length > 0, 'A message with no content')
      checkBlocks(content, issued)
      if (typeof content === 'string') return [{ role, text: content }]

      const ofType = (type) => content.filter((block) => block.type === type)
      if (role === 'assistant') {
        demand(!content.at(-1).type.endsWith('thinking'), 'A message must not end with thinking')
        const calls = ofType('tool_use').map(({ id, name, input }) => ({ id, name, args: input }))
        return [{ role, text: textIn(content), calls }]
      }

      const hasResults = ofType('tool_result').length > 0
      demand(
        !hasResults || body.messages[index - 1]?.role === 'assistant',
        'Results must follow their calls',
      )
      return content.map((block) =>
        block.type === 'tool_result'
          ? {
              role: 'tool',
              id: block.tool_use_id,
              text: textIn(block.content),
              isError: !!block.is_error,
            }
          : { role, text: block.text ?? `[${block.type}]` },
      )
    })
    return checkTurns(turns)
  },

  *write({ id, thinking, redacted, chunks, calls, stop }, issued, body, service) {
    let index = -1
    function* block(content_block, deltas) {
      yield { type: 'content_block_start', index: ++index, content_block }
      for (const delta of deltas) {
        yield typeof delta === 'function' ? delta : { type: 'content_block_delta', index, delta }
      }
      yield { type: 'content_block_stop', index }
    }

    const usage = { input_tokens: 7, cache_read_input_tokens: 3, output_tokens: 1 }
    yield {
      type: 'message_start',
      message: { id: `msg_${id}`, role: 'assistant', content: [], usage },
    }
    if (thinking) {
      const signature = `signature-${id}`
      const isOmitted = rulesOf(body, service)?.isNew && body.thinking?.display !== 'summarized'
      issued.set(signature, isOmitted ? '' : thinking)
      service.prefixes.set(signature, prefixOf(body))
      const deltas = (isOmitted ? [] : halves(thinking)).map((text) => ({
        type: 'thinking_delta',
        thinking: text,
      }))
      yield* block({ type: 'thinking', thinking: '', signature: '' }, [
        ...deltas,
        { type: 'signature_delta', signature },
      ])
    }
    if (redacted) {
      issued.set(redacted, true)
      yield* block({ type: 'redacted_thinking', data: redacted }, [])
    }
    if (chunks.length > 0) {
      const deltas = chunks.map((text) =>
        typeof text === 'function' ? text : { type: 'text_delta', text },
      )
      yield* block({ type: 'text', text: '' }, deltas)
    }
    for (const { id, name, json } of calls) {
      const deltas = halves(json).map((partial_json) => ({
        type: 'input_json_delta',
        partial_json,
      }))
      yield* block({ type: 'tool_use', id, name, input: {} }, deltas)
    }

    const stop_reason =
      stop === 'length' ? 'max_tokens' : (stop ?? (calls.length > 0 ? 'tool_use' : 'end_turn'))
    yield { type: 'message_delta', delta: { stop_reason }, usage: { output_tokens: 5 } }
    yield { type: 'message_stop' }
  },
}
