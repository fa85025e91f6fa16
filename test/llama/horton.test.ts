// @module-tag slow
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { scratchFolder } from '../support/folders.js'
import { startProcess } from '../support/processes.js'
import { AFTER_RESULT, cues, READ_CALL, SENTENCE } from './model/transitions.js'
import { CONFIG, refusalsOf, startLlama } from './support.js'

test('`agents chat` on Horton completes a tool round trip, and goes on', async () => {
  const llama = await startLlama({ window: 32_768 })
  const folder = scratchFolder()
  writeFileSync(join(folder, READ_CALL.args.path), 'The key is under the mat.\n')
  const env = { MODEL: JSON.stringify(llama.choice), WORKING_DIRECTORY: folder }
  const server = await startProcess(CONFIG, { env })

  const input = `Where is the key? ${cues.read}\nThanks\n`
  const { code, stdout, stderr } = await server.launch(['chat', '/horton/a'], { input }).ended

  expect([code, stderr, refusalsOf(llama)]).toEqual([0, '', []])
  expect(stdout).toMatch(new RegExp(`read[^]*under the mat[^]*${AFTER_RESULT}[^]*${SENTENCE}`))

  const [first, second] = llama.calls.map(({ body }) => body)
  expect(first.tools.length).toBeGreaterThan(10)
  expect(first.tool_choice ?? 'auto').toBe('auto')
  expect(second.messages.at(-1)).toMatchObject({
    role: 'tool',
    content: expect.stringContaining('The key is under the mat.'),
  })
})
