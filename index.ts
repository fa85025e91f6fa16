/** `wakelog`: what entities are written with, and the clients. It runs in Node, browsers and Workers. */
export * from './runtime/authoring.js'
export { defineConfig, type AgentsConfig } from './runtime/config.js'
export type { RuntimeHandlerOptions } from './runtime/workers/worker/options.js'
export {
  createRuntimeHandler,
  type RuntimeHandler,
} from './runtime/workers/worker/runtime-handler.js'
