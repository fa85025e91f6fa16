// How Wakelog behaves as things grow: node bench/scale.js [measure…]
import { manyEntities, start } from './scale/entities.js'
import { longChat, manyEvents } from './scale/history.js'
import { relay } from './scale/relay.js'
import { streaming } from './scale/streaming.js'

const measures = {
  start,
  relay,
  streaming,
  chat: longChat,
  events: manyEvents,
  entities: manyEntities,
}

for (const name of process.argv.length > 2 ? process.argv.slice(2) : Object.keys(measures)) {
  if (!measures[name])
    throw new Error(`No measure "${name}". There are: ${Object.keys(measures).join(', ')}.`)
  console.log(name)
  console.table(await measures[name]())
}
