import { Type } from '@sinclair/typebox'
import { createEntityRegistry, db } from 'wakelog'
import { roleNames, roles, roomState, type Role } from './shared.js'

/** What the agents say when there is no API key. */
const standIns: Record<Role, (said: string) => string> = {
  optimist: (said) => `"${said}" sounds promising. What is the smallest way to try it?`,
  skeptic: (said) => `What would have to be true for "${said}" to go wrong?`,
  scribe: (said) => `Noted: ${said}`,
}

export const registry = createEntityRegistry()

registry.define('room', {
  description: "Seats the agents, and writes people's messages into the shared state.",
  inboxSchemas: { say: Type.Object({ text: Type.String({ minLength: 1 }) }) },

  async handler(ctx, wake) {
    const { id: room, messages } = ctx.mkdb(ctx.entityUrl, roomState)
    const name = ctx.entityUrl.split('/')[2]
    for (const role of roleNames) await ctx.spawn('guest', `${name}-${role}`, { room, role })

    if (wake.type !== 'message_received') return
    const key = String(wake.fromOffset)
    messages.insert({ key, author: wake.source, text: wake.payload.text, isAgent: false })
  },
})

registry.define('guest', {
  description: 'An agent that follows a room, and answers the people in it.',
  creationSchema: Type.Object({
    room: Type.String(),
    role: Type.Union(roleNames.map((name) => Type.Literal(name))),
  }),
  state: { heard: {} },

  async handler(ctx) {
    const { room, role } = ctx.args
    const { messages } = await ctx.observe(db(room, roomState), { wake: { on: 'change' } })

    const news = messages.toArray.filter(({ key }) => !ctx.state.heard.get(key))
    // Agents answer only people, or they would answer each other for ever.
    const prompt = news.findLast(({ isAgent, text }) => !isAgent && isAddressed(role, text))
    if (!prompt) return
    for (const { key } of news) ctx.state.heard.insert({ key })

    const agent = ctx.useAgent({
      systemPrompt: `You are @${role} in a group chat. ${roles[role]} Answer in two sentences.`,
      testResponses: process.env.ANTHROPIC_API_KEY ? undefined : () => standIns[role](prompt.text),
    })
    const { text } = await agent.run(news.map((each) => `${each.author}: ${each.text}`).join('\n'))
    if (text) messages.insert({ key: `${prompt.key}-${role}`, author: role, text, isAgent: true })
  },
})

/** A message that names no agent is for all of them. */
function isAddressed(role: Role, text: string): boolean {
  const named = roleNames.filter((name) => text.toLowerCase().includes(`@${name}`))
  return named.length === 0 || named.includes(role)
}
