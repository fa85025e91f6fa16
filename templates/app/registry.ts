import { createEntityRegistry } from 'wakelog'
import { defineChat } from './entities/chat.js'
import { defineCounter } from './entities/counter.js'

export const registry = createEntityRegistry()

defineCounter(registry)
defineChat(registry)
