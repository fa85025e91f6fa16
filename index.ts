/** `wakelog`: what entities are written with, and the clients. It runs in Node, browsers and Workers. */
export * from './runtime/authoring.js'
export { defineConfig, type AgentsConfig } from './runtime/config.js'
export { defineRoute, type Route, type RouteCall, type RouteOptions } from './runtime/http/route.js'
export {
  definePlugin,
  type CommandInfo,
  type Plugin,
  type PluginServer,
} from './runtime/plugins/plugin.js'
export type { Middleware } from './support/middleware.js'
export type { RuntimeHandlerOptions } from './runtime/workers/worker/options.js'
export * from './runtime/workers/worker/runtime-handler.js'
