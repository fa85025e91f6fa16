/** Bun is known by `process.versions.bun`. */
import { beforeEach, expect, onTestFinished, test } from 'vitest'
import { createEntityRegistry } from 'wakelog'
import { createAgentsServer, openRuns } from 'wakelog/server'
import { createTestRuntime } from 'wakelog/testing'
import { createFetchUrlTool, guardedLookup } from 'wakelog/tools'
import { startSite, use } from '../entities/support.js'
import { command, launch } from '../support/processes.js'

const REFUSAL = /cannot run on Bun.*Use Node/

beforeEach(() => {
  process.versions.bun = '1.3.11'
  onTestFinished(() => void delete process.versions.bun)
})

test('no engine starts on Bun', async () => {
  expect(() => createAgentsServer({ port: false })).toThrow(REFUSAL)
  expect(() => createTestRuntime(createEntityRegistry())).toThrow(REFUSAL)
  await expect(openRuns()).rejects.toThrow(REFUSAL)
})

test('nor does the command', async () => {
  const pretend = "data:text/javascript,process.versions.bun = '1.3.11'"
  const { code, stderr } = await launch(process.execPath, [
    '--import',
    pretend,
    command,
    '--version',
  ]).ended
  expect([code, stderr]).toEqual([1, expect.stringMatching(REFUSAL)])
})

test('a web tool, as in a worker, is refused before it connects', async () => {
  const { url, requests } = await startSite(() => 'Hello')
  await expect(use(createFetchUrlTool(), { url })).rejects.toThrow(REFUSAL)
  expect(() => guardedLookup(new URL(url), ['127.0.0.1'])).toThrow(REFUSAL)
  expect(requests).toEqual([])
})
