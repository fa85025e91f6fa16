import { randomBytes } from 'node:crypto'
import { expect, onTestFinished, vi } from 'vitest'
import { withBuiltins } from 'wakelog/entities'
import { testRuntimeOn } from '../../../../runtime/testing/test-runtime.js'
import { startSite } from '../../../entities/support.js'
import { scratchFolder } from '../../../support/folders.js'
import { startModelServer } from '../../../support/model-server/index.js'
import { registryOf, startServer } from '../../../support/runtimes.js'
import { openTestStore } from '../../../support/stores.js'

export const newSecret = () => `whsec_${randomBytes(32).toString('base64')}`

export const weather = {
  name: 'weather',
  description: 'The weather in a city.',
  parameters: { type: 'object', properties: { city: { type: 'string' } }, required: ['city'] },
}

/** A model that asks for the weather, and then says what it was told. */
export const forecaster = ({ last }) =>
  last.role === 'tool'
    ? `It is ${last.text}.`
    : { calls: [{ name: 'weather', args: { city: 'Zürich' } }] }

/** The local model server, as the model of every server in this process. */
export async function useModel(script) {
  const model = await startModelServer(script)
  for (const [name, value] of Object.entries(model.env)) vi.stubEnv(name, value)
  onTestFinished(() => void vi.unstubAllEnvs())
  return model
}

/** A real server with the built-in types. */
export async function startRuns(script, builtins = {}, config = {}) {
  const model = await useModel(script)
  const workingDirectory = scratchFolder()
  const server = await startServer({}, { builtins, workingDirectory, ...config })
  return { model, server, runs: server.runs, workingDirectory }
}

/** The built-in types on a clock that the test moves, as on a server on loopback. */
export function startClocked(types = {}, builtins = {}, host = '127.0.0.1') {
  const config = { builtins, host, workingDirectory: scratchFolder() }
  const runtime = testRuntimeOn(openTestStore(), withBuiltins(registryOf(types), config), {})
  onTestFinished(() => runtime.stop())
  return runtime
}

/** Takes webhooks, and answers with these statuses and then with 200. */
export async function startReceiver(...statuses) {
  const site = await startSite(() => ({ status: statuses.shift() ?? 200 }))
  const bodies = () => site.requests.map(({ body }) => JSON.parse(body))
  const received = async (count) => {
    await expect.poll(() => site.requests.length).toBeGreaterThanOrEqual(count)
    return bodies()
  }
  return { ...site, bodies, received }
}

/** All that can be read of every entity. */
export async function everything(client) {
  const { entities } = await client.list()
  const all: unknown[] = [entities]
  for (const { url } of entities)
    for await (const { events } of client.events(url, { follow: false })) all.push(events)
  return JSON.stringify(all)
}
