/** What each route is for, and the schemas that it reads its input with. Keys are as in `rules`. */
import { tokenBody } from '../../../protocol/api/access.js'
import * as bodies from '../../../protocol/api/bodies.js'
import { entityStatuses } from '../../../protocol/api/entities.js'
import { requestStatuses } from '../../../protocol/api/requests.js'
import { runBody } from '../../features/runs/wire/options.js'
import { resumeBody } from '../../features/runs/wire/response.js'
import type { ReplyName } from './replies.js'

export interface Operation {
  /** The name of its method in a generated client. */
  id: string
  summary: string
  /** The schema that it gives to `jsonBody`. */
  body?: object
  /** The media type of a body that it reads by itself. */
  takes?: string
  query?: Record<string, object>
  headers?: string[]
  /** Those of success. The default is 200. */
  statuses?: number[]
  /** A schema of `replies`, or a media type. The default is a JSON object. */
  gives?: ReplyName | `${string}/${string}`
}

type Details = Omit<Operation, 'id' | 'summary'>

const op = (id: string, summary: string, details?: Details): Operation => ({
  id,
  summary,
  ...details,
})

const text = { type: 'string' }
const count = { type: 'integer', minimum: 1 }
const wait = { type: 'integer', minimum: 0, description: 'How many milliseconds to wait for it.' }
const tag = { type: 'array', items: text, description: 'Each is key=value.' }
const status = { enum: entityStatuses }
const reading: Details = {
  query: { offset: text, live: { enum: ['long-poll', 'sse'] }, cursor: text },
  statuses: [200, 204, 304],
  gives: '*/*',
}
const ofEntity: Details = { gives: 'Entity' }
const ofRun: Details = { gives: 'Run', statuses: [200, 202] }
const ofOutcome: Details = { query: { wait }, gives: 'Outcome', statuses: [200, 202] }
const shared = { id: { ...text, description: 'An id that no path can hold, as a JSON string.' } }
const once = ['Idempotency-Key']

const E = '/v1/entities/:type/:id'
const R = '/v1/runs/:runId'
const S = '/v1/stream/:path{.+}'

// prettier-ignore
export const operations: Record<string, Operation> = {
  'GET /': op('getConsole', 'The web console.', { gives: 'text/html' }),
  'GET /assets/:name': op('getAsset', 'A file of the web console.', { gives: '*/*' }),
  'GET /openapi.json': op('getOpenApi', 'This description.'),
  'GET /health': op('getHealth', 'Whether the server is ready.'),
  'GET /metrics': op('getMetrics', 'Metrics for Prometheus.', { gives: 'text/plain' }),
  'GET /v1/backup': op('getBackup', 'A backup of all data.', { gives: '*/*' }),
  'POST /v1/files/prune': op('pruneFiles', 'Deletes the files that nothing refers to.'),

  'GET /v1/access': op('getAccess', 'What the caller may do.'),
  'GET /v1/tokens': op('listTokens', 'The tokens.'),
  'POST /v1/tokens': op('createToken', 'Makes a token.', { body: tokenBody, statuses: [201] }),
  'DELETE /v1/tokens/:id': op('revokeToken', 'Ends a token.'),

  'GET /v1/types': op('listTypes', 'The entity types, with their schemas.'),
  'GET /v1/types/:name': op('getType', 'One entity type.'),
  'DELETE /v1/types/:name': op('deleteType', 'Forgets a type that a worker registered.'),
  'GET /v1/workers': op('connectWorker', "A remote worker's WebSocket.", { statuses: [101] }),
  'GET /v1/live': op('connectLive', 'A WebSocket for any number of reads.', { statuses: [101] }),
  'GET /v1/shape': op('readShape', "A live list, in Electric's protocol.", {
    query: { table: { enum: ['entities', 'requests', 'entity_types'] }, offset: text, handle: text, live: text, where: text, columns: text },
    gives: 'application/json',
  }),

  'GET /v1/entities': op('listEntities', 'Entities, most recently active first.', {
    query: { type: text, status, parent: text, tag, limit: count, cursor: text },
    gives: 'EntityPage',
  }),
  [`PUT ${E}`]: op('spawn', 'Creates an entity.', { ...ofEntity, body: bodies.spawnBody, statuses: [200, 201] }),
  [`GET ${E}`]: op('getEntity', 'One entity.', ofEntity),
  [`DELETE ${E}`]: op('kill', 'Stops an entity and its descendants.', { query: { purge: { type: 'boolean' } } }),
  [`GET ${E}/state`]: op('getState', "An entity's collections.", { query: { collections: text } }),
  [`GET ${E}/recent`]: op('getRecent', 'Its state and its last wakes.', { query: { wakes: count, before: text } }),
  [`GET ${E}/stream`]: op('readEvents', 'Its events, as a Durable Stream.', reading),
  [`POST ${E}/messages`]: op('send', 'Sends a message.', { ...ofOutcome, body: bodies.messageBody, headers: once }),
  [`GET ${E}/messages/:message`]: op('getOutcome', 'What became of a message.', ofOutcome),
  [`POST ${E}/cancel`]: op('cancel', 'Ends the current wake, and those of descendants.'),
  [`POST ${E}/pause`]: op('pause', 'Holds an entity. Its messages queue.', ofEntity),
  [`POST ${E}/resume`]: op('resume', 'Lets a paused entity go on.', ofEntity),
  [`POST ${E}/retry`]: op('retry', 'Queues a failed wake again.', { body: bodies.retryBody, statuses: [202] }),
  [`POST ${E}/fork`]: op('fork', 'Copies an entity.', { ...ofEntity, body: bodies.forkBody, statuses: [201] }),
  [`PUT ${E}/tags/:key`]: op('setTag', 'Sets a tag.', { ...ofEntity, body: bodies.tagBody }),
  [`DELETE ${E}/tags/:key`]: op('removeTag', 'Removes a tag.', ofEntity),
  [`POST ${E}/subscriptions`]: op('subscribe', 'Has it woken by another entity.', { body: bodies.subscriptionBody }),
  [`POST ${E}/files`]: op('upload', 'Stores a file.', { takes: '*/*', statuses: [201] }),
  [`GET ${E}/files/:name`]: op('download', 'A stored file.', { gives: '*/*' }),

  'GET /v1/schedules': op('listAllSchedules', 'The soonest schedules.'),
  [`GET ${E}/schedules`]: op('listSchedules', "An entity's schedules."),
  [`PUT ${E}/schedules/:name`]: op('schedule', 'Sets a schedule.', { body: bodies.scheduleBody }),
  [`DELETE ${E}/schedules/:name`]: op('unschedule', 'Ends a schedule.'),

  'GET /v1/requests': op('listRequests', 'Requests, by default the open ones.', {
    query: { status: { enum: [...requestStatuses, 'all'] }, entity: text, cursor: text },
    gives: 'RequestPage',
  }),
  'GET /v1/requests/:id': op('getRequest', 'One request.', { gives: 'Request' }),
  'POST /v1/requests/:id': op('answer', 'Answers a request.', { body: bodies.answerBody, gives: 'Request' }),

  'POST /v1/runs': op('startRun', 'Starts a run.', { ...ofRun, body: runBody, query: { wait } }),
  [`GET ${R}`]: op('getRun', 'How a run stands.', { gives: 'Run', query: { wait } }),
  [`POST ${R}/resume`]: op('resumeRun', 'Answers a paused run.', { ...ofRun, body: resumeBody, query: { wait } }),
  [`POST ${R}/cancel`]: op('cancelRun', 'Ends a run as failed.', ofRun),
  [`POST ${R}/webhooks/:delivery/retry`]: op('retryWebhook', 'Sends a webhook again.', { ...ofRun, headers: once }),
  'POST /rpc': op('rpc', 'The methods of runs, as JSON-RPC 2.0.', { takes: 'application/json', gives: '*/*', statuses: [200, 204] }),
  'POST /v1/webhooks/:name': op('receiveWebhook', 'Takes a signed webhook.', { takes: '*/*', statuses: [200, 202] }),

  'PUT /v1/shared/:id': op('createShared', 'Creates shared state if it is missing.', { query: shared }),
  'GET /v1/shared/:id/state': op('getSharedState', 'Its collections.', { query: shared }),
  'GET /v1/shared/:id/recent': op('getSharedRecent', 'Its rows, and where to read on from.', { query: shared }),
  'GET /v1/shared/:id/stream': op('readSharedEvents', 'Its events, as a Durable Stream.', { ...reading, query: { ...reading.query, ...shared } }),

  [`GET ${S}`]: op('readStream', 'Reads a Durable Stream.', reading),
  [`PUT ${S}`]: op('createStream', 'Creates one.', { takes: '*/*', gives: '*/*', statuses: [200, 201] }),
  [`POST ${S}`]: op('appendToStream', 'Appends to one, or closes it.', { takes: '*/*', gives: '*/*', statuses: [200, 204] }),
  [`DELETE ${S}`]: op('deleteStream', 'Deletes one.', { statuses: [204] }),

  'POST /mcp': op('mcp', 'The entities, as an MCP server.', { takes: 'application/json', gives: 'application/json', statuses: [200, 202] }),
  'GET /v1/mcp/servers': op('listMcpServers', 'The MCP servers that agents can use.'),
  'GET /v1/mcp/servers/:name': op('getMcpServer', 'One MCP server.'),
  'POST /v1/mcp/servers/:name/:action': op('controlMcpServer', 'Authorizes, reconnects, disables or enables one.'),
  'GET /oauth/callback/:server': op('finishSignIn', 'Where a sign-in to an MCP server ends.', {
    query: { state: text, code: text, error: text },
    gives: 'text/html',
  }),
}
