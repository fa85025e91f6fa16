/** What all three services refuse. Each format is first read into turns: `{ role, text, calls, id }`. */

export class Refusal extends Error {}

export function demand(condition, message) {
  if (!condition) throw new Refusal(message)
}

export function checkWellFormed(value) {
  if (typeof value === 'string') demand(value.isWellFormed(), 'A string has a lone surrogate')
  else if (value && typeof value === 'object') Object.entries(value).flat().forEach(checkWellFormed)
}

const checkName = (name) => demand(/^[a-zA-Z0-9_-]{1,64}$/.test(name), `Bad tool name: ${name}`)

export function checkTools(tools) {
  if (!tools) return
  demand(tools.length > 0, 'An empty list of tools')
  demand(new Set(tools.map(({ name }) => name)).size === tools.length, 'Tool names must be unique')
  const types = ['object', 'array', 'string', 'number', 'integer', 'boolean', 'null']

  /** What OpenAI refuses anywhere in a schema. */
  function checkSchema(schema, at) {
    if (typeof schema !== 'object') return
    const { type = [], items, properties, patternProperties = {}, $defs, definitions } = schema
    for (const each of [type].flat()) demand(types.includes(each), `Unknown type ${each} at ${at}`)
    demand(![type].flat().includes('array') || items, `array schema missing items at ${at}`)
    demand(!Array.isArray(items), `items is not of type 'object', 'boolean' at ${at}`)
    demand(!schema.propertyNames, `propertyNames is not permitted at ${at}`)
    for (const pattern of [schema.pattern ?? '', ...Object.keys(patternProperties)]) {
      const tokens = pattern.match(/\\.|\(\?<?[=!]/g) ?? []
      demand(!tokens.some((each) => each[0] === '('), `regex lookaround is not supported at ${at}`)
      demand(!tokens.some((each) => /[pP0]/.test(each)), `${pattern} is not a 'regex' at ${at}`)
    }

    const { anyOf = [], oneOf = [], allOf = [], prefixItems = [], additionalProperties } = schema
    const unnamed = [...anyOf, ...oneOf, ...allOf, ...prefixItems, items, additionalProperties]
    for (const each of unnamed) checkSchema(each, at)
    for (const named of [properties, patternProperties, $defs, definitions])
      for (const [key, each] of Object.entries(named ?? {})) checkSchema(each, `${at}.${key}`)
  }

  for (const { name, parameters } of tools) {
    checkName(name)
    demand(parameters?.type === 'object', `The schema of ${name} must have the type "object"`)
    const atTop = ['oneOf', 'allOf', 'anyOf'].find((keyword) => keyword in parameters)
    demand(!atTop, `The schema of ${name} does not support ${atTop} at the top level`)
    checkSchema(parameters, name)
  }
}

export function checkToolChoice(choice, name, tools) {
  demand(!choice || tools, 'tool_choice is only allowed when tools are specified')
  demand(!name || tools.some((tool) => tool.name === name), `tool_choice names no tool: ${name}`)
}

export function checkTurns(turns) {
  demand(turns[0]?.role === 'user', 'The conversation must begin with the user')
  demand(turns.at(-1).role !== 'assistant', 'The conversation must not end with the assistant')

  const used = new Set()
  const unanswered = new Set()
  for (const { role, id, calls = [] } of turns) {
    if (role === 'tool') {
      demand(unanswered.delete(id), `A result with no call: ${id}`)
      continue
    }
    demand(unanswered.size === 0, `Calls with no result: ${[...unanswered]}`)
    for (const call of calls) {
      checkName(call.name)
      demand(/^[a-zA-Z0-9_-]+$/.test(call.id), `Bad call id: ${call.id}`)
      demand(!used.has(call.id), `A repeated call id: ${call.id}`)
      demand(call.args?.constructor === Object, `The arguments of ${call.id} are not an object`)
      used.add(call.id)
      unanswered.add(call.id)
    }
  }
  demand(unanswered.size === 0, `Calls with no result: ${[...unanswered]}`)
  return turns
}

export function parseArguments(json) {
  try {
    return JSON.parse(json)
  } catch {
    throw new Refusal(`Arguments that are not JSON: ${json}`)
  }
}

export const textIn = (content) =>
  typeof content === 'string' ? content : (content ?? []).map((part) => part.text ?? '').join('')

export const halves = (text) => [text.slice(0, text.length >> 1), text.slice(text.length >> 1)]
