/** The tools that `/mcp` gives to MCP clients. Each is a call or two of the ordinary client. */
import { Type, type Static, type TObject } from '@sinclair/typebox'
import type { AgentsClient } from '../../../../client/index.js'
import { entityStatuses } from '../../../../protocol/api/entities.js'
import { WakelogError } from '../../../../protocol/errors.js'
import { followOutcome, type Caller } from './outcomes.js'

function tool<Properties extends TObject['properties']>(
  name: string,
  effect: 'reads' | 'writes',
  description: string,
  properties: Properties,
  run: (client: AgentsClient, args: Static<TObject<Properties>>, caller: Caller) => Promise<object>,
) {
  const inputSchema = Type.Object(properties, { additionalProperties: false })
  const annotations = { readOnlyHint: effect === 'reads' }
  return { listed: { name, description, inputSchema, annotations }, run }
}

/** Most clients give up on a call after a minute. */
const DEFAULT_WAIT_SECONDS = 45
const DEFAULT_ROWS = 20

const optional = (description: string) => Type.Optional(Type.String({ description }))
const count = (description: string) => Type.Optional(Type.Integer({ minimum: 1, description }))

const url = Type.String({ description: 'The entity, as /type/id.' })
const tags = Type.Optional(
  Type.Unsafe<Record<string, string>>({ type: 'object', additionalProperties: { type: 'string' } }),
)
const waitSeconds = Type.Optional(
  Type.Number({
    minimum: 0,
    maximum: 240,
    description: `How long to wait. The default is ${DEFAULT_WAIT_SECONDS}; 0 does not wait.`,
  }),
)
const message = {
  text: optional('A message in words. It is sent as { "text": … }.'),
  payload: Type.Optional(
    Type.Unknown({ description: 'In place of text: a message as any JSON value.' }),
  ),
  messageType: optional('One of the inboxSchemas of its type.'),
}

export const entityTools = [
  tool(
    'list_types',
    'reads',
    'Lists the entity types, with the schemas of their arguments and messages.',
    {},
    async (client) => ({ types: await client.types() }),
  ),
  tool(
    'list_entities',
    'reads',
    'Lists entities, most recently active first.',
    {
      type: optional('Only of this type.'),
      status: Type.Optional(
        Type.Unsafe<(typeof entityStatuses)[number]>({ type: 'string', enum: entityStatuses }),
      ),
      parent: optional('Only the children of this entity.'),
      tags,
      limit: count('The default is 50.'),
      cursor: optional('From the page before.'),
    },
    (client, query) => client.list({ limit: 50, ...query }),
  ),
  tool(
    'spawn_entity',
    'writes',
    'Creates an entity, with a first message if one is given. If it exists with the same arguments, nothing changes.',
    {
      url,
      args: Type.Optional(
        Type.Object({}, { description: 'What the creationSchema of its type asks for.' }),
      ),
      tags,
      ...message,
    },
    (client, { url, args, tags, messageType: initialMessageType, ...rest }) =>
      client.spawn(url, { args, tags, initialMessage: payloadOf(rest), initialMessageType }),
  ),
  tool(
    'ask_entity',
    'writes',
    'Sends a message to an entity and waits for its answer. If the wait runs out, the work goes on: call get_outcome, and do not send it again.',
    {
      url,
      ...message,
      spawn: Type.Optional(Type.Boolean({ description: 'Creates the entity if it is missing.' })),
      idempotencyKey: optional('Sending again with the same key changes nothing.'),
      waitSeconds,
    },
    (client, { url, messageType: type, spawn, idempotencyKey, waitSeconds, ...rest }, caller) =>
      followOutcome(client, caller, { url, timeoutMs: toMs(waitSeconds) }, (wait) =>
        client.ask(url, payloadOf(rest), { type, spawn, idempotencyKey, ...wait }),
      ),
  ),
  tool(
    'get_outcome',
    'reads',
    'Waits for the answer to a message that was sent before.',
    { url, id: Type.String({ description: 'The id that ask_entity gave.' }), waitSeconds },
    (client, { url, id, waitSeconds }, caller) =>
      followOutcome(client, caller, { url, timeoutMs: toMs(waitSeconds) }, (wait) =>
        client.outcome(url, id, wait),
      ),
  ),
  tool(
    'inspect_entity',
    'reads',
    "Shows an entity's status, and the latest rows of its state and its timeline.",
    {
      url,
      collections: Type.Optional(
        Type.Array(Type.String(), {
          description:
            'Such as inbox, runs, texts, toolCalls or errors. The default is its own state, inbox, runs and errors.',
        }),
      ),
      rows: count(`The latest rows of each collection. The default is ${DEFAULT_ROWS}.`),
    },
    async (client, { url, collections, rows = DEFAULT_ROWS }) => {
      const entity = await client.get(url)
      const own = async () =>
        Object.keys((await client.type(entity.type).catch(() => undefined))?.state ?? {})
      const all = Object.entries(
        await client.state(url, collections ?? [...(await own()), 'inbox', 'runs', 'errors']),
      )
      const latest = all.map(
        ([name, each]) => [name, { total: each.length, rows: each.slice(-rows) }] as const,
      )
      return { ...entity, collections: Object.fromEntries(latest) }
    },
  ),
  tool(
    'cancel_entity',
    'writes',
    'Ends the current work of an entity and of its descendants.',
    { url },
    (client, { url }) => client.cancel(url),
  ),
]

function toMs(seconds = DEFAULT_WAIT_SECONDS): number {
  return seconds * 1000
}

function payloadOf({ text, payload }: { text?: string; payload?: unknown }): unknown {
  if (text === undefined) return payload
  if (payload === undefined) return { text }
  throw new WakelogError('INVALID_REQUEST', 'Give "text" or "payload", not both.')
}
