/** The parts of the JSON Schemas that routes declare their bodies, queries and replies with. */
export const text = { type: 'string' } as const
export const textOrNull = { type: ['string', 'null'] } as const
export const texts = { type: 'object', additionalProperties: text } as const
export const flag = { type: 'boolean' } as const
export const whole = { type: 'integer' } as const
export const count = { ...whole, minimum: 1 } as const
export const duration = { type: ['number', 'string'] } as const
export const object = { type: 'object' } as const
export const wait = { ...whole, minimum: 0, description: 'How many milliseconds to wait for it.' }

export const listOf = (items: object) => ({ type: 'array', items })

/** An object of a request. Its fields are optional, unless `required` is added. */
export const fields = <const Properties extends object>(properties: Properties) =>
  ({ ...object, properties }) as const

/** An object of a reply, with the fields that it always has and those that it may have. */
export const shape = (always: object, sometimes: object = {}) => ({
  ...fields({ ...always, ...sometimes }),
  required: Object.keys(always),
})

export const schemaNames = new WeakMap<object, string>()

/** Has OpenAPI list the schema once under a name, which a generated client gives its type. */
export function named(name: string, schema: object): object {
  schemaNames.set(schema, name)
  return schema
}

export const failure = named('Failure', shape({ code: text, message: text }))
