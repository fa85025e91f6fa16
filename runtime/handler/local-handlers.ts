import { parseDuration } from '../../protocol/durations.js'
import type { TypeInfo } from '../../protocol/entities.js'
import { quote, WakelogError } from '../../protocol/errors.js'
import type { Json, JsonObject } from '../../protocol/json.js'
import { toJsonSchema, validate } from '../../protocol/schema.js'
import { didYouMean } from '../../protocol/suggest.js'
import type { Execution, Handlers, Session } from '../../protocol/work.js'
import { shapeOf } from './collections.js'
import type { AnyDefinition, Schemas } from './definition.js'
import { HandlerExecution } from './execution.js'
import type { Host } from './host.js'
import { resolveMessageType, schemaFor } from './messages.js'
import type { EntityRegistry } from './registry.js'

/** Runs the types of a registry in this process. */
export class LocalHandlers implements Handlers {
  constructor(
    private readonly registry: Pick<EntityRegistry, 'get' | 'list'>,
    private readonly host: Host,
  ) {}

  has(type: string): boolean {
    return this.registry.get(type) !== undefined
  }

  concurrency(type: string): number {
    return this.#definition(type).concurrency ?? Infinity
  }

  version(type: string): number {
    return this.#definition(type).version ?? 1
  }

  retainMs(type: string): number | undefined {
    const retain = this.registry.get(type)?.definition.retain
    return retain === undefined ? undefined : parseDuration(retain, 'retain')
  }

  checkType(type: string): void {
    this.#definition(type)
  }

  async checkArgs(type: string, args: JsonObject): Promise<void> {
    const { creationSchema } = this.#definition(type)
    if (creationSchema) await validate(creationSchema, args, `The "args" object of "${type}"`)
  }

  /** A type that is not registered takes any message, which waits until it is. */
  async checkMessage(type: string, given: string | undefined, payload: Json): Promise<string> {
    const schemas = this.registry.get(type)?.definition.inboxSchemas
    const messageType = resolveMessageType(type, schemas, given)
    const schema = schemaFor(schemas, messageType)
    if (schema) await validate(schema, payload, `The payload of "${messageType}"`)
    return messageType
  }

  run(session: Session): Execution {
    return new HandlerExecution(this.#definition(session.claim.type), session, this.host)
  }

  list(): TypeInfo[] {
    return this.registry.list().map(({ name }) => this.describe(name))
  }

  describe(name: string): TypeInfo {
    const { description, creationSchema, inboxSchemas, outputSchemas, state } =
      this.#definition(name)
    const collections = Object.entries(state ?? {}).map(([collection, definition]) => {
      const { type, primaryKey, schema } = shapeOf(collection, definition)
      return [collection, { type, primaryKey, schema: schema && toJsonSchema(schema) }] as const
    })
    return {
      name,
      description,
      creationSchema: creationSchema && toJsonSchema(creationSchema),
      inboxSchemas: toJsonSchemas(inboxSchemas),
      outputSchemas: toJsonSchemas(outputSchemas),
      state: Object.fromEntries(collections),
    }
  }

  #definition(type: string): AnyDefinition {
    const found = this.registry.get(type)
    if (found) return found.definition

    const names = this.registry.list().map(({ name }) => name)
    const message = `No entity type ${quote(type)}.${didYouMean(type, names)} Run "agents types".`
    throw new WakelogError('UNKNOWN_TYPE', message)
  }
}

function toJsonSchemas(schemas: Schemas = {}): Record<string, JsonObject> {
  return Object.fromEntries(
    Object.entries(schemas).map(([type, each]) => [type, toJsonSchema(each)]),
  )
}
