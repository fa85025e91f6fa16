// @module-tag slow
import { expect, test } from 'vitest'
import { createAgentsClient } from 'wakelog'
import { startProcess } from '../support/processes.js'
import { cues } from './model/transitions.js'
import { CONFIG, NO_END, sentence, startLlama, startLlamaAgent } from './support.js'

const shown = (rows) =>
  expect.poll(async () => (await rows('textDeltas'))[0]?.delta ?? '').toContain('and on')

const cutOffThenWhole = [{ status: 'interrupted' }, { status: 'completed', text: sentence }]

test('text shows while the model writes, and a cancel stops the model', async () => {
  const { llama, server, post, say, rows } = await startLlamaAgent({}, { flags: NO_END })
  const id = await post(`Go ${cues.endless}`)
  await shown(rows)
  expect(await llama.isBusy()).toBe(true)

  await server.cancel('/agent/a')
  await expect.poll(llama.isBusy).toBe(false)
  expect(llama.calls[0].reply).not.toContain('[DONE]')
  expect(await server.peek('/agent/a', id)).toMatchObject({ status: 'cancelled' })

  expect((await say('Hello')).text).toEqual(sentence)
  expect((await rows('texts'))[0]).toMatchObject({ status: 'interrupted' })
})

test('after a kill of Wakelog in mid-reply the run goes on, without the text that was cut off', async () => {
  const llama = await startLlama({ flags: NO_END })
  const env = { MODEL: JSON.stringify(llama.choice), CUE: cues.endless }
  const server = await startProcess(CONFIG, { env })
  const client = createAgentsClient({ baseUrl: server.url })
  const rows = async (name) => (await client.state('/agent/a', [name]))[name]
  const { id } = await client.send('/agent/a', 'Hello', { spawn: true })
  await shown(rows)

  env.CUE = ''
  await server.crash()

  expect(await client.outcome('/agent/a', id)).toMatchObject({ result: sentence })
  expect(await rows('runs')).toMatchObject([{ status: 'completed' }])
  expect(await rows('texts')).toMatchObject(cutOffThenWhole)
  expect(llama.calls).toHaveLength(2)
  expect(llama.calls[1].body.messages).toMatchObject([{ role: 'system' }, { content: 'Hello' }])
})

test('after a kill of llama-server in mid-reply the call is made again once it is back', async () => {
  let cue = cues.endless
  const onPayload = ({ messages }) => void (messages.at(-1).content += cue)
  const retry = { maxAttempts: 10 }
  const { llama, server, post, rows } = await startLlamaAgent(
    { onPayload, retry },
    { flags: NO_END },
  )
  const id = await post('Hello')
  await shown(rows)

  cue = ''
  await llama.kill()
  await llama.start()

  expect(await server.outcome('/agent/a', id)).toMatchObject({ result: { text: sentence } })
  expect(await rows('texts')).toMatchObject(cutOffThenWhole)
})
