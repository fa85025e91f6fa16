import { createEntityRegistry } from 'wakelog'
import { defineChat } from './calculator.js'
import { defineCounter } from './counter.js'
import { defineOrder } from './order.js'
import { defineBlackboard } from './patterns/blackboard.js'
import { defineDispatcher } from './patterns/dispatcher.js'
import { defineManager } from './patterns/manager.js'
import { defineMapReduce } from './patterns/map-reduce.js'
import { definePipeline } from './patterns/pipeline.js'
import { defineWatcher } from './patterns/watcher.js'

export const registry = createEntityRegistry()

const basics = [defineCounter, defineOrder, defineChat]
const patterns = [
  defineManager,
  defineMapReduce,
  definePipeline,
  defineDispatcher,
  defineBlackboard,
  defineWatcher,
]
for (const define of [...basics, ...patterns]) define(registry)
