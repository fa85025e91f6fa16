/**
 * For every route, who may call it and requests that use it. Each request is aimed at what Bob has:
 * the entity /box/bob, the shared state and the stream "box/bob", and all that belongs to them.
 */
const E = '/v1/entities/box/bob'
const S = '/v1/stream/box/bob'
/** Ann's own entity and stream, from which some requests reach for Bob's. */
const ANN = '/v1/entities/box/ann'
const TEXT = { 'content-type': 'text/plain' }

const read = ['read', 'admin']
const send = ['send', 'admin']
const approve = ['approve', 'admin']
const admin = ['admin']
const any = ['read', 'send', 'approve', 'admin', 'worker']

/** `shows` says that Bob's own answer holds his data. `common` routes touch nothing of anybody's. */
const shows = (who, ...requests) => ({ who, requests, shows: true })
const does = (who, ...requests) => ({ who, requests })
const common = (who, ...requests) => ({ who, requests, common: true })

export const samplesFor = ({ request, failed, token, file }) => ({
  // Where the console has not been built, there is no page.
  'GET /': { ...common('public', ['/']), status: [200, 404] },
  'GET /assets/:name': { ...common('public', ['/assets/none.js']), status: 404 },
  'GET /health': common('public', ['/health']),
  'GET /metrics': does('operator', ['/metrics']),
  'GET /openapi.json': common('public', ['/openapi.json']),
  'GET /v1/access': common(any, ['/v1/access']),
  'GET /v1/tokens': does('operator', ['/v1/tokens']),
  'POST /v1/tokens': does('operator', ['/v1/tokens', { scopes: ['admin'] }]),
  'DELETE /v1/tokens/:id': does('operator', [`/v1/tokens/${token}`]),
  'DELETE /v1/subjects/:subject': does(admin, ['/v1/subjects/bob']),
  'GET /v1/backup': does('operator', ['/v1/backup']),
  'POST /v1/files/prune': does('operator', ['/v1/files/prune']),

  'GET /v1/types': common(any, ['/v1/types']),
  'GET /v1/types/:name': common(any, ['/v1/types/box']),
  'DELETE /v1/types/:name': { ...does(admin, ['/v1/types/box']), status: 409 },
  'GET /v1/workers': { ...does(['worker'], ['/v1/workers']), status: 426 },

  'GET /v1/live': { ...common('public', ['/v1/live']), status: 426 },
  'POST /v1/live/:tunnel': { ...common('public', ['/v1/live/none', { frames: [] }]), status: 404 },
  'GET /v1/shape': shows(
    read,
    ['/v1/shape?table=entities&offset=-1'],
    ['/v1/shape?table=requests&offset=-1'],
  ),

  // A repeated post only reads. What a new one changes takes the scope of that change.
  'POST /v1/chat/:type': does(read, [
    '/v1/chat/box',
    { id: 'bob', messages: [{ id: 'first', role: 'user', parts: [{ type: 'text', text: 'x' }] }] },
  ]),
  'GET /v1/chat/:type/:id': shows(read, ['/v1/chat/box/bob']),
  'GET /v1/chat/:type/:id/stream': does(read, ['/v1/chat/box/bob/stream']),

  'POST /mcp': shows(any, [
    '/mcp',
    { jsonrpc: '2.0', id: 1, method: 'tools/call', params: { name: 'list_entities' } },
    { 'content-type': 'application/json', accept: 'application/json, text/event-stream' },
  ]),
  'GET /oauth/callback/:server': { ...common('public', ['/oauth/callback/a']), status: 400 },
  // The admin of the default workspace may call these too, but not that of another.
  'GET /v1/mcp/servers': does('operator', ['/v1/mcp/servers']),
  'GET /v1/mcp/servers/:name': { ...does('operator', ['/v1/mcp/servers/a']), status: 404 },
  'POST /v1/mcp/servers/:name/:action': {
    ...does('operator', ['/v1/mcp/servers/a/disable']),
    status: 404,
  },

  'GET /v1/entities': shows(
    read,
    ['/v1/entities'],
    ['/v1/entities?type=box&limit=3'],
    ['/v1/entities?tag=owner=bob'],
    ['/v1/entities?search=bob'],
    ['/v1/entities?roots=true&order=creation'],
  ),
  'GET /v1/counts': common(read, ['/v1/counts']),
  'GET /v1/entities/:type/:id': shows(read, [E]),
  'GET /v1/entities/:type/:id/state': shows(read, [`${E}/state`]),
  'GET /v1/entities/:type/:id/recent': shows(read, [`${E}/recent`]),
  'GET /v1/entities/:type/:id/stream': shows(
    read,
    [`${E}/stream`],
    [`${E}/stream?offset=-1&live=long-poll`],
    [`${E}/stream?offset=-1&live=sse`],
  ),
  'PUT /v1/entities/:type/:id': does(
    send,
    [`${E}-2`, {}],
    [`${ANN}-2`, { parent: '/box/bob' }],
    [`${ANN}-3`, { initialMessage: 'x', from: '/box/bob' }],
  ),
  'POST /v1/entities/:type/:id/messages': does(
    send,
    [`${E}/messages`, { payload: 'x' }],
    [`${ANN}/messages`, { payload: 'x', from: 'box/bob' }],
  ),
  'GET /v1/entities/:type/:id/messages/:message': shows([...read, 'send'], [`${E}/messages/first`]),
  'GET /v1/entities/:type/:id/messages/:message/steps': does(read, [`${E}/messages/first/steps`]),
  'DELETE /v1/entities/:type/:id/messages/:message': {
    ...does(send, [`${E}/messages/first`]),
    status: 409,
  },
  'POST /v1/entities/:type/:id/rewind': does(send, [`${E}/rewind`, { to: 'first' }]),
  'PUT /v1/entities/:type/:id/title': does(send, [`${E}/title`, { title: 'Mine' }]),
  'POST /v1/entities/:type/:id/files': does(send, [`${E}/files`, 'more', TEXT]),
  'GET /v1/entities/:type/:id/files/:name': shows(read, [`/v1/entities/box/bob/files/${file}`]),
  'POST /v1/entities/:type/:id/cancel': does(send, [`${E}/cancel`]),
  'DELETE /v1/entities/:type/:id': does(admin, [E], [`${E}?purge=true`]),
  'POST /v1/entities/:type/:id/pause': does(admin, [`${E}/pause`]),
  'POST /v1/entities/:type/:id/resume': does(
    admin,
    [`${E}/resume`],
    [`${E}/resume`, { accept: true }],
  ),
  'POST /v1/entities/:type/:id/retry': does(admin, [`${E}/retry`, { id: failed }]),
  'GET /v1/failures': shows(read, ['/v1/failures'], ['/v1/failures?type=box']),
  'DELETE /v1/entities/:type/:id/failures/:message': does(admin, [`${E}/failures/${failed}`]),
  'POST /v1/entities/:type/:id/fork': does(
    admin,
    [`${E}/fork`, { id: 'ann-4', message: 'first' }],
    [`${ANN}/fork`, { id: 'bob-4' }],
  ),
  'PUT /v1/entities/:type/:id/tags/:key': does(admin, [`${E}/tags/a`, { value: 'b' }]),
  'DELETE /v1/entities/:type/:id/tags/:key': does(admin, [`${E}/tags/owner`]),
  'POST /v1/entities/:type/:id/subscriptions': does(
    admin,
    [`${E}/subscriptions`, { source: '/box/ann', condition: 'runFinished' }],
    [`${ANN}/subscriptions`, { source: '/box/bob', condition: 'runFinished' }],
  ),
  'GET /v1/recordings': shows(admin, ['/v1/recordings'], ['/v1/recordings?type=box']),

  'GET /v1/queue': does(read, ['/v1/queue']),
  'GET /v1/schedules': shows(read, ['/v1/schedules']),
  'GET /v1/entities/:type/:id/schedules': shows(read, [`${E}/schedules`]),
  'PUT /v1/entities/:type/:id/schedules/:name': does(
    admin,
    [`${E}/schedules/a`, { after: '1h' }],
    [`${ANN}/schedules/a`, { after: '1h', send: { url: '/box/bob' } }],
  ),
  'DELETE /v1/entities/:type/:id/schedules/:name': does(admin, [`${E}/schedules/daily`]),

  'GET /v1/requests': shows(
    [...read, 'approve'],
    ['/v1/requests'],
    ['/v1/requests?entity=/box/bob&status=all'],
  ),
  'GET /v1/requests/:id': shows([...read, 'approve'], [`/v1/requests/${request}`]),
  'POST /v1/requests/:id': shows(approve, [`/v1/requests/${request}`, { result: 1 }]),

  'POST /v1/runs': does(send, ['/v1/runs', { runId: 'bob-2', task: 'wait' }]),
  'GET /v1/runs/:runId': shows([...read, 'send', 'approve'], ['/v1/runs/nightly']),
  'POST /v1/runs/:runId/resume': shows(approve, ['/v1/runs/nightly/resume', { result: 1 }]),
  'POST /v1/runs/:runId/cancel': shows(send, ['/v1/runs/nightly/cancel']),
  'POST /v1/runs/:runId/webhooks/:delivery/retry': {
    ...does(send, ['/v1/runs/nightly/webhooks/a/retry']),
    status: 404,
  },

  'POST /rpc': shows(any, [
    '/rpc',
    { jsonrpc: '2.0', id: 1, method: 'getStatus', params: { runId: 'nightly' } },
  ]),
  'POST /v1/webhooks/:name': { ...common('public', ['/v1/webhooks/a']), status: 404 },

  'PUT /v1/shared/:id': does(send, ['/v1/shared/box%2Fbob-2']),
  'POST /v1/shared/:id/rows': does(admin, [
    '/v1/shared/box%2Fbob/rows',
    { writes: [{ collection: 'rows', operation: 'upsert', value: { key: 'new' } }] },
  ]),
  'GET /v1/shared/:id/state': shows(
    read,
    ['/v1/shared/box%2Fbob/state'],
    ['/v1/shared/box%2Fann/state?id="box/bob"'],
  ),
  'GET /v1/shared/:id/recent': shows(read, ['/v1/shared/box%2Fbob/recent']),
  'GET /v1/shared/:id/stream': shows(read, ['/v1/shared/box%2Fbob/stream']),

  'GET /v1/stream/:path{.+}': shows(read, [S], [`${S}?offset=-1&live=sse`]),
  'PUT /v1/stream/:path{.+}': does(
    send,
    [`${S}-2`],
    ['/v1/stream/box/ann-2', undefined, { 'stream-forked-from': S }],
  ),
  'POST /v1/stream/:path{.+}': does(send, [S, 'more', TEXT]),
  'DELETE /v1/stream/:path{.+}': does(admin, [S]),
})
