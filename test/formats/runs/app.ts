/**
 * Agents that each wait for an approval in mid-run, with something in their journal that a later
 * version writes in another way. Nothing here changes, as in `../app.ts`.
 */
import { fileURLToPath } from 'node:url'
import { withBuiltins } from '../../../entities/index.js'
import { createEntityRegistry, defineTool, mcp } from '../../../index.js'

const server = fileURLToPath(new URL('../../fixtures/mcp/stdio-server.js', import.meta.url))

export const options = {
  now: Date.parse('2027-01-01T00:00:00Z'),
  mcp: { servers: { shop: { command: process.execPath, args: [server] } } },
}

/** The first message of each entity. */
export const messages = {
  '/agent/file': { text: 'file', attachments: [{ data: 'AAAA', mimeType: 'image/png' }] },
  '/agent/format': 'format',
  '/agent/limit': 'limit',
  '/agent/mcp': 'mcp',
  '/horton/a': 'horton',
}

const refusal = (message) => Object.assign(new Error(message), { status: 400 })

/** `done` lists the tools that this process has run, and the replies that its model has given. */
export function createApp() {
  const done = []
  const tools = ['look', 'pay'].map((name) =>
    defineTool({
      name,
      description: name,
      parameters: { type: 'object' },
      needsApproval: name === 'pay',
      execute: () => (done.push(name), name),
    }),
  )

  /** It looks, pays and answers. It takes no file, no format and no limit over 100. */
  async function* stream({ messages, output, maxTokens = 0 }) {
    const parts = messages.flatMap(({ content }) => content)
    const says = (word) => parts.some(({ text }) => text === word)
    if (parts.some(({ type }) => type === 'image')) throw refusal('Could not process image')
    if (output) throw refusal('Invalid schema for response_format')
    if (maxTokens > 100) throw refusal('max_tokens is too large')

    const results = messages.filter(({ role }) => role === 'tool').length
    const name = [says('mcp') ? 'mcp__shop__large' : 'look', 'pay'][results]
    const isCutOff = says('limit') && done.length === 0 && results === 0
    done.push(`reply ${results + 1}`)
    yield { type: 'text', text: name ?? '{"paid":true}' }
    if (isCutOff) return yield { type: 'finish', reason: 'length' }
    if (name) yield { type: 'tool_call', id: name, name, arguments: '{"bytes":3}' }
    yield { type: 'finish', reason: name ? 'tool_calls' : 'stop' }
  }

  const agent = { model: 'script', provider: { name: 'script', stream }, maxTokens: 100 }
  const registry = createEntityRegistry()
  registry.define('agent', {
    async handler(ctx, { type, payload }) {
      if (type !== 'message_received') return
      const output = payload === 'format' ? { type: 'object', properties: {} } : undefined
      const all = [...tools, ...(payload === 'mcp' ? mcp.tools() : [])]
      await ctx.useAgent({ ...agent, systemPrompt: 'Pay.', tools: all, output }).run()
    },
  })
  const builtins = {
    agent,
    mcp: [],
    extraTools: tools,
    tools: { '*': false, look: true, pay: true },
  }
  return { registry: withBuiltins(registry, { builtins }), done }
}
