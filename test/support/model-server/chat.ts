import {
  checkToolChoice,
  checkTools,
  checkTurns,
  demand,
  halves,
  parseArguments,
  textIn,
} from './rules.js'

/** What DeepSeek and Google refuse, for a model with one of their names. */
function checkReasoning({ model, tools, messages }) {
  const replies = messages.filter(({ role }) => role === 'assistant')
  for (const { reasoning_content, tool_calls = [] } of replies) {
    if (model.startsWith('deepseek') && tools)
      demand(reasoning_content, 'The reasoning_content must be passed back')
    if (model.startsWith('gemini-3') && tool_calls.length > 0)
      demand(tool_calls[0].extra_content?.google.thought_signature, 'A call has no signature')
  }
}

/** What OpenAI's reasoning models refuse. */
function checkParameters({ model, max_tokens, temperature = 1 }) {
  if (!/^(o\d|gpt-5)/.test(model)) return
  demand(
    max_tokens === undefined,
    "Unsupported parameter: 'max_tokens' is not supported with this model. Use 'max_completion_tokens' instead.",
  )
  demand(
    temperature === 1,
    `Unsupported value: 'temperature' does not support ${temperature} with this model. Only the default (1) value is supported.`,
  )
}

export const chat = {
  endingEvents: 2,

  read(body) {
    demand(body.model, 'model is required')
    const tools = body.tools?.map((tool) => tool.function)
    checkTools(tools)
    checkToolChoice(body.tool_choice, body.tool_choice?.function?.name, tools)
    checkParameters(body)
    const marks = JSON.stringify(body).split('"cache_control":').length - 1
    demand(marks <= (body.model.startsWith('anthropic/') ? 4 : 0), 'Too many cache marks')
    checkReasoning(body)

    const turns = body.messages
      .filter(({ role }) => role !== 'system')
      .map(({ role, content, tool_calls, tool_call_id }) => {
        const text = textIn(content)
        const isText = typeof content === 'string' || content?.every(({ type }) => type === 'text')
        demand(role !== 'tool' || isText, 'A tool message holds text alone')
        if (role === 'tool')
          return { role, id: tool_call_id, text, isError: text.startsWith('Error: ') }
        if (role === 'user') return { role, text }

        demand(
          tool_calls ? tool_calls.length > 0 : text,
          'An assistant message with no content or calls',
        )
        const calls = (tool_calls ?? []).map(({ id, function: { name, arguments: json } }) => ({
          id,
          name,
          args: parseArguments(json),
        }))
        return { role, text, calls }
      })
    return checkTurns(turns)
  },

  *write({ thinking, chunks, calls, stop }) {
    const chunk = (delta, finish_reason = null) => ({
      choices: [{ index: 0, delta, finish_reason }],
    })

    yield chunk({ role: 'assistant', content: '' })
    for (const text of thinking ? halves(thinking) : []) yield chunk({ reasoning_content: text })
    for (const content of chunks) yield typeof content === 'function' ? content : chunk({ content })
    for (const [index, { id, name, json }] of calls.entries()) {
      yield chunk({
        tool_calls: [{ index, id, type: 'function', function: { name, arguments: '' } }],
      })
      for (const half of halves(json))
        yield chunk({ tool_calls: [{ index, function: { arguments: half } }] })
    }

    yield chunk(
      {},
      stop === 'refusal' ? 'content_filter' : (stop ?? (calls.length > 0 ? 'tool_calls' : 'stop')),
    )
    const usage = {
      prompt_tokens: 10,
      prompt_tokens_details: { cached_tokens: 3 },
      completion_tokens: 5,
    }
    yield { choices: [], usage }
  },
}
