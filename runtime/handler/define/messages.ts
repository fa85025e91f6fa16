/** A type's schemas at work. A worker's type is checked by its stored description in the same way. */
import { quote, WakelogError } from '../../../protocol/errors.js'
import { clone, type Json, type JsonObject } from '../../../support/json.js'
import { validate, type Schema } from '../../../protocol/schema.js'
import { didYouMean } from '../../../support/suggest.js'
import { DEFAULT_MESSAGE_TYPE, type Cause } from '../../../protocol/log/wakes.js'
import type { Definition, Schemas, Wake } from './definition.js'

function schemaFor(schemas: Schemas | undefined, messageType: string): Schema | undefined {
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

/** Arguments are stored as they were given. If they fit a changed schema no longer, they stay so. */
export async function parseArgs({ creationSchema }: Definition, stored: object): Promise<object> {
  if (!creationSchema || !('~standard' in creationSchema)) return stored
  try {
    return (await validate(creationSchema, clone(stored), 'The arguments')) as object
  } catch {
    return stored
  }
}

/** A payload is stored as it was given too. Only a Standard Schema can transform it. */
export function parsePayload({ inboxSchemas }: Definition, cause: Cause): unknown {
  if (cause.type !== 'message_received') return undefined
  const schema = schemaFor(inboxSchemas, cause.messageType)
  const payload = clone(cause.payload)
  return schema && '~standard' in schema ? validate(schema, payload, 'The payload') : payload
}

export async function checkReply(
  definition: Definition,
  wake: Wake,
  reply: unknown,
): Promise<void> {
  const isMessage = wake.type === 'message_received'
  const schema = isMessage && schemaFor(definition.outputSchemas, wake.summary)
  if (schema) await validate(schema, reply, `The reply to "${wake.summary}"`)
}

export function unknownType(type: string, names: string[]): WakelogError {
  const message = `No entity type ${quote(type)}.${didYouMean(type, names)} Run "agents types".`
  return new WakelogError('UNKNOWN_TYPE', message)
}
