import { createEntityRegistry, defineConfig } from 'wakelog'
import { defineChat } from './chat.js'
import { defineCounter } from './counter.js'
import { defineOrder } from './order.js'
import { tour } from './tour.js'

const registry = createEntityRegistry()
for (const define of [defineCounter, defineOrder, defineChat]) define(registry)

export default defineConfig({
  registry,
  onStart: (client) =>
    tour(client).catch((error) => console.error(`The tour ended early. ${error}`)),
})
