import { Type } from '@sinclair/typebox'
import { defineTool } from 'wakelog'
import { startModelServer } from './model-server/index.js'
import { startRuntime } from './runtimes.js'

export const add = defineTool({
  name: 'add',
  description: 'Adds two numbers.',
  parameters: Type.Object({ a: Type.Number(), b: Type.Number() }),
  execute: (_, { a, b }) => a + b,
})

export const tool = (name, execute, rest = {}) => ({
  name,
  description: name,
  parameters: Type.Object({}),
  execute,
  ...rest,
})

/** An entity type whose handler runs an agent and replies with the run's result. */
export const agentType = (config) => ({
  state: { rows: {} },
  handler: (ctx) => ctx.useAgent(typeof config === 'function' ? config(ctx) : config).run(),
})

/** `/agent/a` against the local model server. `config` may be a function of `ctx`. */
export async function startAgent(
  format,
  script,
  config = {},
  { start = startRuntime, ...options } = {},
) {
  const model = await startModelServer(script)
  const configure = (ctx) => ({
    ...model.config(format),
    ...(typeof config === 'function' ? config(ctx) : config),
  })
  const runtime = await start({ agent: agentType(configure) }, options)
  return {
    model,
    runtime,
    say: (text) => runtime.call('/agent/a', { text }),
    rows: (name) => runtime.rows('/agent/a', name),
  }
}
