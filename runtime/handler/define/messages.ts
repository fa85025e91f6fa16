/** What a type accepts, be it known by its definition or by its stored description. */
import { quote, WakelogError } from '../../../protocol/errors.js'
import type { Json, JsonObject } from '../../../support/json.js'
import { validate, type Schema } from '../../../protocol/schema.js'
import { didYouMean } from '../../../support/suggest.js'
import { DEFAULT_MESSAGE_TYPE } from '../../../protocol/log/wakes.js'
import type { Schemas } from './definition.js'

export function schemaFor(schemas: Schemas | undefined, messageType: string): Schema | undefined {
  return schemas && Object.hasOwn(schemas, messageType) ? schemas[messageType] : undefined
}

/** A message with no type takes the only one that the entity accepts, if there is just one. */
function resolveMessageType(
  entityType: string,
  schemas: Schemas | undefined,
  given: string | undefined,
): string {
  const accepted = Object.keys(schemas ?? {})
  const messageType =
    given ?? (accepted.length === 1 ? accepted[0] : undefined) ?? DEFAULT_MESSAGE_TYPE
  if (accepted.length === 0 || accepted.includes(messageType)) return messageType

  const fault =
    given === undefined
      ? `A message to "${entityType}" needs a type.`
      : `"${entityType}" takes no message of type ${quote(given)}.${didYouMean(given, accepted)}`
  throw new WakelogError('SCHEMA_VALIDATION_FAILED', `${fault} Use one of: ${accepted.join(', ')}.`)
}

export async function checkArgs(
  type: string,
  { creationSchema }: { creationSchema?: Schema },
  args: JsonObject,
): Promise<void> {
  if (creationSchema) await validate(creationSchema, args, `The "args" object of "${type}"`)
}

/** Gives the message's type. A type that is not known takes any message, which waits until it is. */
export async function checkMessage(
  type: string,
  known: { inboxSchemas?: Schemas } | undefined,
  given: string | undefined,
  payload: Json,
): Promise<string> {
  const messageType = resolveMessageType(type, known?.inboxSchemas, given)
  const schema = schemaFor(known?.inboxSchemas, messageType)
  if (schema) await validate(schema, payload, `The payload of "${messageType}"`)
  return messageType
}

export function unknownType(type: string, names: string[]): WakelogError {
  const message = `No entity type ${quote(type)}.${didYouMean(type, names)} Run "agents types".`
  return new WakelogError('UNKNOWN_TYPE', message)
}
