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
  },
} as const

export const messageBody = {
  type: 'object',
  properties: {
    payload: {},
    type: { type: 'string' },
    from: { type: 'string' },
    spawn: { type: 'boolean' },
  },
} as const
