/** What the tools share: their `ctx`, builders of parameter schemas, results and errors. */
import { WakelogError, type HandlerContext, type ToolResult } from '../../runtime/authoring.js'

/** `ctx`, of a type with any state. */
export type ToolContext = Omit<HandlerContext, 'state' | 'db' | 'args'> & {
  state: object
  db: { collections: Pick<HandlerContext['db']['collections'], 'entityCreated' | 'childStatus'> }
}

/** The schema of a tool's parameters. An unknown parameter goes back to the model as an error. */
export function parameters<
  const Fields extends object,
  const Required extends keyof Fields = never,
>(properties: Fields, ...required: Required[]) {
  return { type: 'object', properties, required, additionalProperties: false } as const
}

export const text = (description: string) => ({ type: 'string', description }) as const

export const texts = (description: string) =>
  ({ type: 'array', items: { type: 'string' }, description }) as const

export const flag = (description: string) => ({ type: 'boolean', description }) as const

export const whole = (description: string, minimum = 1) =>
  ({ type: 'integer', minimum, description }) as const

export const oneOf = <const Value extends string>(values: readonly Value[], description: string) =>
  ({ type: 'string', enum: values, description }) as const

export function textResult(said: string, details?: unknown, isError?: boolean): ToolResult {
  return { content: [{ type: 'text', text: said }], details, isError }
}

/** What a tool throws to tell the model why it did nothing. */
export function refusal(message: string): WakelogError {
  return new WakelogError('INVALID_VALUE', message)
}
