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
  { start = startRuntime, service = {}, ...options } = {},
) {
  const model = await startModelServer(script, service)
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
    post: (text, options?) => runtime.post('/agent/a', { text }, options),
    outcome: (id) => runtime.outcome('/agent/a', id),
    /** Asks, and moves the clock through any pauses. */
    async sayAndWait(text, duration = '1m') {
      const id = await runtime.post('/agent/a', { text })
      await runtime.advance(duration)
      return runtime.peek('/agent/a', id)
    },
  }
}

/** A reply that calls these tools with no arguments. */
export const calling = (...names) => ({ calls: names.map((name) => ({ name })) })

export const textsOf = (request) => request.turns.map(({ text }) => text)

export const resultsOf = (request) => request.turns.filter(({ role }) => role === 'tool')
