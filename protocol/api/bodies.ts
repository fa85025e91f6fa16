/** The bodies that the HTTP routes take, as JSON Schema. */

const texts = { type: 'object', additionalProperties: { type: 'string' } } as const

export const spawnBody = {
  type: 'object',
  properties: {
    args: { type: 'object' },
    tags: texts,
    initialMessage: {},
    initialMessageType: { type: 'string' },
    from: { type: 'string' },
    secrets: texts,
    parent: { type: 'string' },
    wake: {},
  },
} as const

export const messageBody = {
  type: 'object',
  properties: {
    payload: {},
    type: { type: 'string' },
    from: { type: 'string' },
    spawn: { type: 'boolean' },
    afterMs: { type: ['number', 'string'] },
    mode: { enum: ['queue', 'steer'] },
  },
} as const

export const retryBody = { type: 'object', properties: { id: { type: 'string' } } } as const

export const forkBody = {
  type: 'object',
  properties: { id: { type: 'string' }, message: { type: 'string' } },
} as const

export const answerBody = {
  type: 'object',
  properties: {
    approved: { type: 'boolean' },
    reason: { type: 'string' },
    args: { type: 'object' },
    result: {},
  },
} as const

export const tagBody = {
  type: 'object',
  properties: { value: { type: 'string' } },
  required: ['value'],
} as const

export const subscriptionBody = {
  type: 'object',
  properties: { source: { type: 'string' }, condition: {} },
  required: ['source', 'condition'],
} as const

export const scheduleBody = {
  type: 'object',
  properties: {
    cron: {},
    timezone: {},
    every: {},
    at: {},
    after: {},
    payload: {},
    send: {
      type: 'object',
      properties: { url: { type: 'string' }, type: { type: 'string' } },
      required: ['url'],
    },
  },
} as const
