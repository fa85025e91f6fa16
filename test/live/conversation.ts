// `npm run test:live`: one conversation with each live service whose key is set. It costs money.
import { randomInt } from 'node:crypto'
import { Type } from '@sinclair/typebox'
import { expect, test } from 'vitest'
import { loadEnvFile } from '../../cli/env-file.js'
import { agentType, tool } from '../support/agents.js'
import { startServer } from '../support/runtimes.js'
import { providers } from './providers.js'

await loadEnvFile(console.warn)

const variable = (name) => process.env[name]?.trim() || undefined

const keyNames = providers.map(({ prefix }) => `${prefix}_API_KEY`)
if (!keyNames.some(variable)) {
  throw new Error(`No key is set. Set any of ${keyNames.join(', ')}, in the shell or in .env.`)
}

const ENTITY = '/agent/a'
const PROMPT = 'You look after the lockers of a station. Be brief.'

/** Hard enough that a model which decides for itself when to think does so. */
const PUZZLE =
  'My locker has the smallest number above 100 that leaves 2 when divided by 7, 3 when divided by 11 and 4 when divided by 13. Work out its number, look up its code with the tool, and tell me the code.'

/** Shown or not: some services give only a signature of the thought. */
const isThought = ({ type, original }) =>
  type === 'reasoning' || JSON.stringify(original ?? {}).includes('signature')

test.for(providers)(
  '$provider calls a tool, thinks, and goes on after a prompt edit and a cancel',
  async ({ provider, prefix, model }, { skip }) => {
    skip(!variable(`${prefix}_API_KEY`), `${prefix}_API_KEY is not set`)

    const code = String(randomInt(100_000, 1_000_000))
    const lockerCode = tool('locker_code', () => code, {
      description: 'Gives the code that opens a locker.',
      parameters: Type.Object({ locker: Type.Integer() }),
    })
    const config = {
      provider,
      model: variable(`${prefix}_TEST_MODEL`) ?? model,
      baseUrl: variable(`${prefix}_BASE_URL`),
      systemPrompt: PROMPT,
      tools: [lockerCode],
      thinking: 'high',
      maxTurns: 4,
      budget: 50_000,
    }
    const server = await startServer({ agent: agentType(() => config) })
    const rows = (name) => server.rows(ENTITY, name)
    const post = (text) => server.post(ENTITY, { text })

    async function say(stage, text) {
      const { status, error, result } = await server.outcome(ENTITY, await post(text), {
        timeout: '5m',
      })
      expect(status, `${stage}. ${error?.code}: ${error?.message}`).toBe('completed')
      expect(result.usage.outputTokens, `${stage}: the usage`).toBeGreaterThan(0)
      return result.text
    }

    expect(await say('The tool call', PUZZLE), "The tool's result").toContain(code)
    const parts = (await rows('modelMessages')).flatMap(({ message }) => message.content)
    expect.soft(parts.some(isThought), 'The model thought').toBe(true)

    // The history now has thinking that was signed under the old prompt.
    config.systemPrompt = `${PROMPT} End every answer with the word "over".`
    const repeated = await say('After the prompt edit', 'What was the code again?')
    expect(repeated, 'The history').toContain(code)
    expect.soft(repeated, 'The edited prompt').toMatch(/\bover\W*$/i)

    const earlier = (await rows('texts')).length
    const id = await post(
      'This once, do not be brief: tell the story of a lost key in 1,500 words.',
    )
    const hasBegun = async () =>
      (await rows('texts')).length > earlier || (await server.peek(ENTITY, id)).status === 'failed'
    await expect.poll(hasBegun).toBe(true)
    await server.cancel(ENTITY)
    const { status, error } = await server.outcome(ENTITY, id)
    expect(status, `The cancel. ${error?.message}`).toBe('cancelled')

    const last = await say('After the cancel', 'Never mind the story. What was the code?')
    expect(last, 'The history').toContain(code)

    // Each is something that the service refused at first, or that Wakelog had to change.
    for (const { message } of await rows('runtimeWarnings')) console.warn(`${provider}: ${message}`)
  },
)
