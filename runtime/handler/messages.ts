/** Which schema a message must fit. */
import { quote, WakelogError } from '../../protocol/errors.js'
import type { Schema } from '../../protocol/schema.js'
import { didYouMean } from '../../protocol/suggest.js'
import { DEFAULT_MESSAGE_TYPE } from '../../protocol/wakes.js'
import type { Schemas } from './definition.js'

export function schemaFor(schemas: Schemas | undefined, messageType: string): Schema | undefined {
  return schemas && Object.hasOwn(schemas, messageType) ? schemas[messageType] : undefined
}

/** A message with no type takes the only one that the entity accepts, if there is just one. */
export function resolveMessageType(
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
