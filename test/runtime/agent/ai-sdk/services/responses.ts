import {
  checkTools,
  checkTurns,
  demand,
  halves,
  parseArguments,
  textIn,
} from '../../../../support/model-server/rules.js'

/** OpenAI's and Azure's Responses with their storage, which the built-in provider does not use. */
export const responses = {
  endingEvents: 1,

  error: (_, message) => ({ error: { message, type: 'invalid_request_error' } }),

  read({ body }, issued) {
    checkTools(body.tools)
    const items = body.input.map((item) => {
      if (item.type !== 'item_reference') return item
      demand(issued.get(item.id)?.isStored, `Item with id '${item.id}' not found`)
      return issued.get(item.id)
    })

    const turns = []
    for (const [index, item] of items.entries()) {
      const known = issued.get(item.id)
      if (known?.reasoningId) {
        demand(
          items.some(({ id }) => id === known.reasoningId),
          `${item.id} lacks its reasoning`,
        )
      }
      if (item.type === 'reasoning') {
        demand(
          known.isStored || item.encrypted_content === `sealed-${item.id}`,
          `${item.id} is not stored`,
        )
        const next = items[index + 1]
        demand(
          next?.role === 'assistant' || next?.type === 'function_call',
          `Nothing follows ${item.id}`,
        )
      } else if (item.type === 'function_call_output') {
        turns.push({ role: 'tool', id: item.call_id, text: textIn(item.output) })
      } else if (item.role === 'user') {
        turns.push({ role: 'user', text: textIn(item.content) })
      } else if (item.role === 'assistant' || item.type === 'function_call') {
        if (turns.at(-1)?.role !== 'assistant')
          turns.push({ role: 'assistant', text: '', calls: [] })
        const { call_id: id, name } = item
        if (id) turns.at(-1).calls.push({ id, name, args: parseArguments(item.arguments) })
        else turns.at(-1).text += textIn(item.content)
      }
    }
    return checkTurns(turns)
  },

  *write({ id, thinking, commentary, chunks, calls, stop, raw }, issued, { body }) {
    const { store = true, include } = body
    const reasoningId = thinking && `rs_${id}`
    let output_index = -1
    function* item(whole, events) {
      const isReasoning = whole.type === 'reasoning'
      issued.set(whole.id, { ...whole, isStored: store, reasoningId: !isReasoning && reasoningId })
      const added = {
        ...whole,
        encrypted_content: undefined,
        ...(whole.call_id && { arguments: '' }),
      }
      yield { type: 'response.output_item.added', output_index: ++output_index, item: added }
      for (const event of events) {
        yield typeof event === 'function' ? event : { ...event, output_index, item_id: whole.id }
      }
      yield {
        type: 'response.output_item.done',
        output_index,
        item: { ...whole, status: 'completed' },
      }
    }
    function message(phase, pieces) {
      const text = pieces.filter((piece) => typeof piece === 'string').join('')
      const content = [{ type: 'output_text', text }]
      return item(
        { type: 'message', id: `msg_${id}_${phase}`, role: 'assistant', phase, content },
        pieces.map((delta) =>
          typeof delta === 'function' ? delta : { type: 'response.output_text.delta', delta },
        ),
      )
    }

    yield { type: 'response.created', response: { id: `resp_${id}`, created_at: 1, model: 'gpt' } }
    if (thinking) {
      const isSealed = include?.includes('reasoning.encrypted_content')
      yield* item(
        {
          type: 'reasoning',
          id: reasoningId,
          encrypted_content: isSealed ? `sealed-${reasoningId}` : null,
        },
        [
          { type: 'response.reasoning_summary_part.added', summary_index: 0 },
          ...halves(thinking).map((delta) => ({
            type: 'response.reasoning_summary_text.delta',
            summary_index: 0,
            delta,
          })),
          { type: 'response.reasoning_summary_part.done', summary_index: 0 },
        ],
      )
    }
    if (commentary) yield* message('commentary', [commentary])
    if (chunks.length > 0) yield* message('final_answer', chunks)
    for (const { id: call_id, name, args } of calls) {
      const delta = JSON.stringify(args)
      yield* item({ type: 'function_call', id: `fc_${call_id}`, call_id, name, arguments: delta }, [
        { type: 'response.function_call_arguments.delta', delta },
      ])
    }

    const reason = raw ?? { length: 'max_output_tokens', refusal: 'content_filter' }[stop]
    const usage = {
      input_tokens: 10,
      input_tokens_details: { cached_tokens: 3 },
      output_tokens: 5,
      output_tokens_details: { reasoning_tokens: 2 },
    }
    yield {
      type: reason ? 'response.incomplete' : 'response.completed',
      response: { usage, incomplete_details: reason && { reason } },
    }
  },
}
