import { createEntityRegistry, defineConfig } from 'wakelog'

const registry = createEntityRegistry()

registry.define('agent', {
  async handler(ctx) {
    // A cue that is no part of the conversation, so the same message can get another kind of reply.
    const onPayload = ({ messages }) => void (messages.at(-1).content += process.env.CUE ?? '')
    return (await ctx.useAgent({ systemPrompt: 'Be brief.', onPayload }).run()).text
  },
})

export default defineConfig({
  registry,
  model: JSON.parse(process.env.MODEL),
  workingDirectory: process.env.WORKING_DIRECTORY,
})
