import {
  checkToolChoice,
  checkTools,
  checkTurns,
  demand,
  halves,
  parseArguments,
  textIn,
} from './rules.js'

export const responses = {
  endingEvents: 1,

  read(body, issued) {
    demand(body.model, 'model is required')
    checkTools(body.tools)
    checkToolChoice(body.tool_choice, body.tool_choice?.name, body.tools)

    const turns = []
    const assistant = () => {
      if (turns.at(-1)?.role !== 'assistant') turns.push({ role: 'assistant', text: '', calls: [] })
      return turns.at(-1)
    }
    body.input.forEach((item, index) => {
      if (item.type === 'reasoning') {
        const next = body.input[index + 1]
        demand(
          issued.get(item.id) === item.encrypted_content,
          'A reasoning item is unknown or altered',
        )
        demand(
          next?.role === 'assistant' || /^(function_call|reasoning)$/.test(next?.type),
          'A reasoning item without what follows it',
        )
      } else if (item.type === 'function_call') {
        demand(
          !item.id || body.input.slice(0, index).some(({ type }) => type === 'reasoning'),
          'An item id without its reasoning',
        )
        assistant().calls.push({
          id: item.call_id,
          name: item.name,
          args: parseArguments(item.arguments),
        })
      } else if (item.type === 'function_call_output') {
        const text = textIn(item.output)
        turns.push({ role: 'tool', id: item.call_id, text, isError: text.startsWith('Error: ') })
      } else if (item.role === 'assistant') {
        const phase = issued.get(`phase of ${textIn(item.content)}`)
        demand(!phase || item.phase === phase, 'The phase of a message must be sent back')
        assistant().text += textIn(item.content)
      } else {
        turns.push({ role: item.role, text: textIn(item.content) })
      }
    })
    return checkTurns(turns)
  },

  *write({ id, thinking, commentary, chunks, calls, stop }, issued) {
    let output_index = -1
    function* item(whole, type, deltas) {
      yield {
        type: 'response.output_item.added',
        output_index: ++output_index,
        item: { id: whole.id, type: whole.type },
      }
      for (const delta of deltas) {
        yield typeof delta === 'function' ? delta : { type, output_index, item_id: whole.id, delta }
      }
      yield { type: 'response.output_item.done', output_index, item: whole }
    }

    yield { type: 'response.created', response: { id: `resp_${id}`, status: 'in_progress' } }
    if (thinking) {
      const summary = [{ type: 'summary_text', text: thinking }]
      const whole = {
        type: 'reasoning',
        id: `rs_${id}`,
        summary,
        encrypted_content: `sealed-${id}`,
      }
      issued.set(whole.id, whole.encrypted_content)
      yield* item(whole, 'response.reasoning_summary_text.delta', halves(thinking))
    }
    const phases = commentary
      ? [
          ['commentary', [commentary]],
          ['final_answer', chunks],
        ]
      : [[undefined, chunks]]
    for (const [phase, pieces] of phases.filter(([, each]) => each.length > 0)) {
      const text = pieces.filter((chunk) => typeof chunk === 'string').join('')
      const content = [{ type: 'output_text', text }]
      const whole = { type: 'message', id: `msg_${id}`, role: 'assistant', phase, content }
      issued.set(`phase of ${text}`, phase)
      yield* item(whole, 'response.output_text.delta', pieces)
    }
    for (const { id, name, json } of calls) {
      const whole = { type: 'function_call', id: `fc_${id}`, call_id: id, name, arguments: json }
      yield* item(whole, 'response.function_call_arguments.delta', halves(json))
    }

    const usage = { input_tokens: 10, input_tokens_details: { cached_tokens: 3 }, output_tokens: 5 }
    const incomplete_details = stop && {
      reason: stop === 'length' ? 'max_output_tokens' : 'content_filter',
    }
    yield {
      type: stop ? 'response.incomplete' : 'response.completed',
      response: { usage, incomplete_details },
    }
  },
}
