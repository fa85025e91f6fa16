'use client'
/** `wakelog/react` */
export { clearOutbox } from './outbox/outbox.js'
export { AgentsProvider, useAgentsClient, useConnection } from './provider.js'
export { useChat, type Chat, type ChatOptions } from './use-chat.js'
export { useCollection } from './use-collection.js'
export { useEntities, useEntityTypes, useRequests } from './use-lists.js'
export { useEntity, type Observed } from './use-observation.js'
