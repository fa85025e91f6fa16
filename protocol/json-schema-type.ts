/**
 * The type that a literal JSON Schema describes, for its common keywords; the rest is `unknown`.
 * json-schema-to-ts covers more, but inside a generic it exceeds the compiler's depth limit.
 */
export type FromJsonSchema<Given> = Given extends { const: infer Value }
  ? Value
  : Given extends { enum: readonly (infer Value)[] }
    ? Value
    : Given extends { anyOf: readonly (infer Option)[] } | { oneOf: readonly (infer Option)[] }
      ? FromJsonSchema<Option>
      : Given extends { type: infer Name }
        ? FromType<Name extends readonly (infer Each)[] ? Each : Name, Given>
        : unknown

interface Scalars {
  string: string
  number: number
  integer: number
  boolean: boolean
  null: null
}

type FromType<Name, Given> = Name extends keyof Scalars
  ? Scalars[Name]
  : Name extends 'array'
    ? (Given extends { items: infer Item } ? FromJsonSchema<Item> : unknown)[]
    : Name extends 'object'
      ? FromObject<Given, Given extends { required: readonly (infer Key)[] } ? Key : never>
      : unknown

type FromObject<Given, Required> = Given extends { properties: infer Fields }
  ? Flat<
      { -readonly [Key in keyof Fields & Required]: FromJsonSchema<Fields[Key]> } & {
        -readonly [Key in Exclude<keyof Fields, Required>]?: FromJsonSchema<Fields[Key]>
      }
    >
  : Record<
      string,
      Given extends { additionalProperties: infer Rest } ? FromJsonSchema<Rest> : unknown
    >

type Flat<Fields> = { [Key in keyof Fields]: Fields[Key] } & {}
