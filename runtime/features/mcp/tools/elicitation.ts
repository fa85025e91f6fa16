/** Between a server's question and a Wakelog request, and between their answers. */
import { isObject, recordOf, type JsonObject } from '../../../../support/json.js'
import { validate } from '../../../../protocol/schema.js'
import { McpError } from '../errors.js'
import { toPortableSchema } from './schemas.js'

/** What a server asks a person: to fill in a form, or to visit a page. */
export type Question =
  | { mode: 'form'; message: string; requestedSchema: JsonObject }
  | { mode: 'url'; message: string; url: string }

export type Reply = { action: 'accept' | 'decline' | 'cancel'; content?: JsonObject }

export type Elicit = (question: Question, withdrawn: AbortSignal) => Promise<Reply>

/** Reads the parameters of `elicitation/create`, on any revision. */
export function toQuestion(params: unknown): Question {
  const { mode = 'form', message, requestedSchema, url } = recordOf(params)
  if (typeof message === 'string') {
    if (mode === 'form' && isObject(requestedSchema))
      return { mode, message, requestedSchema: requestedSchema as JsonObject }
    // The parsed form shows a look-alike host as Punycode.
    if (mode === 'url' && typeof url === 'string' && /^https?:\/\//i.test(url) && URL.canParse(url))
      return { mode, message, url: new URL(url).href }
  }
  throw new McpError(
    'server_error',
    'Its question has neither a form nor the address of a web page.',
  )
}

/** The schema of the answer to a form. MCP allows no field that the form does not name. */
export function answerSchema(question: Question): JsonObject | undefined {
  if (question.mode === 'url') return undefined
  const { $schema: _dialect, ...schema } = toPortableSchema(question.requestedSchema) as JsonObject
  const required = [schema.required ?? []]
    .flat()
    .filter((name) => typeof name === 'string' && !Object.hasOwn(defaultsOf(schema), name))
  return { ...schema, required, additionalProperties: false }
}

/** Reads the answer to a request, or the lack of one. Throws if it does not fit the form. */
export function toReply(question: Question, answer: JsonObject | undefined): Reply {
  if (!answer || answer.result === null) return { action: 'cancel' }
  if (answer.approved === false) return { action: 'decline' }
  const schema = answerSchema(question)
  if (!schema) {
    if (answer.approved === true) return { action: 'accept' }
    throw new Error('This question takes no result. Visit its address and approve it, or deny it.')
  }

  const given = answer.result ?? answer.args ?? {}
  const content = isObject(given) ? given : asOnlyField(schema, given)
  validate(schema, content, 'The answer')
  return { action: 'accept', content: { ...defaultsOf(schema), ...(content as JsonObject) } }
}

function fieldsOf({ properties }: JsonObject): [string, unknown][] {
  return Object.entries(recordOf(properties))
}

function defaultsOf(schema: JsonObject): JsonObject {
  const pairs = fieldsOf(schema).flatMap(([name, field]) =>
    isObject(field) && field.default !== undefined && field.default !== null
      ? [[name, field.default]]
      : [],
  )
  return Object.fromEntries(pairs) as JsonObject
}

/** Wraps a bare value for a form with one field. Digits for a text field arrive as a number. */
function asOnlyField(schema: JsonObject, value: unknown): unknown {
  const [only, ...others] = fieldsOf(schema)
  if (!only || others.length > 0) return value
  const [name, field] = only
  const isText = isObject(field) && field.type === 'string' && Number.isSafeInteger(value)
  return { [name]: isText ? String(value) : value }
}
