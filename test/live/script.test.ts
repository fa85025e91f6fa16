// @module-tag system
// `npm run test:live` itself, with every provider's address pointed at the local model server.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { stripVTControlCharacters } from 'node:util'
import { expect, test } from 'vitest'
import { root } from '../support/folders.js'
import { KEY, startModelServer } from '../support/model-server/index.js'
import { launch } from '../support/processes.js'
import { never } from '../support/runtimes.js'
import { providers } from './providers.js'

/** What a model that does as it is asked would say. */
function obedient({ body, turns, last }) {
  const result = turns.find(({ role }) => role === 'tool')
  const calls = [{ name: 'locker_code', args: { locker: 212 } }]
  if (!result) return { thinking: 'It is 212.', calls }
  if (last.text.endsWith('1,500 words.')) return { text: ['Once upon a time', never] }
  const isEdited = JSON.stringify(body).includes('End every answer')
  return `It is ${result.text}${isEdited ? ', over' : ''}.`
}

/** Runs the script's vitest command. `scripts` has a model's script for each prefix that gets a key. */
async function runLive(scripts) {
  // Every provider has a local address, with or without a key, and no key comes from a file.
  const env = { AGENTS_ENV_FILE: '' }
  for (const { provider, prefix } of providers) {
    const { url } = await startModelServer(scripts[prefix] ?? [])
    env[`${prefix}_BASE_URL`] = provider === 'anthropic' ? url : `${url}/v1`
    env[`${prefix}_API_KEY`] = scripts[prefix] && KEY
  }
  const script = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8')).scripts['test:live']
  const args = ['node_modules/vitest/vitest.mjs', ...script.split(' vitest ')[1].split(' ')]
  const { code, stdout, stderr } = await launch(process.execPath, args, { env }).ended
  return { code, output: stripVTControlCharacters(stdout + stderr) }
}

test('with every key it passes, on a server that refuses what the services refuse', async () => {
  const { code, output } = await runLive(
    Object.fromEntries(providers.map(({ prefix }) => [prefix, obedient])),
  )
  expect(output).toContain(`Tests  ${providers.length} passed`)
  expect(code).toBe(0)
})

test('it says which stage failed and why, and which providers were skipped', async () => {
  const { code, output } = await runLive({
    ANTHROPIC: () => ({ status: 401, message: `Invalid key ${KEY}` }),
    OPENAI(request) {
      const reply = obedient({ ...request, body: {} })
      return reply.calls ? { calls: reply.calls } : reply
    },
  })
  expect(code).toBe(1)
  expect(output).toMatch(/Error: The tool call\. ERR_AUTH: .*Invalid key/)
  expect(output).toContain('Error: The model thought')
  expect(output).toContain('Error: The edited prompt')
  expect(output).toContain('[OPENROUTER_API_KEY is not set]')
  expect(output).toContain('[GEMINI_API_KEY is not set]')
  expect(output).not.toContain(KEY)
})

test('with no key it fails, and names the variables', async () => {
  const { code, output } = await runLive({})
  expect(output).toContain('Error: No key is set. Set any of ANTHROPIC_API_KEY, OPENAI_API_KEY,')
  expect(code).toBe(1)
})
