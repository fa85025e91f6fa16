'use client'
/** `wakelog/react` */
export { AgentsProvider, useAgentsClient, useConnection } from './provider.js'
export { useChat, type Chat } from './use-chat.js'
export { useCollection } from './use-collection.js'
export { useEntities, useEntityTypes, useRequests } from './use-lists.js'
export { useEntity, type Observed } from './use-observation.js'
