/** What `agents send` makes of its words. */
export const textMessage = {
  message: { type: 'object', properties: { text: { type: 'string' } }, required: ['text'] },
} as const
