import { defineConfig } from 'wakelog'
import { registry } from './registry.js'
import { tour } from './tour.js'

export default defineConfig({
  registry,
  onStart: (client) =>
    tour(client).catch((error) => console.error(`The tour ended early. ${error}`)),
})
