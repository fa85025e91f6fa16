// @module-tag system
// @module-tag isolated
import { join } from 'node:path'
import { expect } from 'vitest'
import { browserTest, openPage, textsOf } from '../support/browser.js'
import { root, scratchFolder } from '../support/folders.js'
import { launch } from '../support/processes.js'

browserTest('in the chat example, two people and three agents share a room', async () => {
  const args = [join(root, 'node_modules/.bin/jiti'), join(root, 'examples/chat/start.ts')]
  const [, url] = await launch(process.execPath, args, { cwd: scratchFolder() }).printed(
    /The room is at (\S+)\n/,
  )
  const [one, two] = [await openPage(`${url}?name=one`), await openPage(`${url}?name=two`)]
  const authors = (page) => async () => (await textsOf(page, 'li:not(.faint) b')()).sort()

  await one.getByLabel('Message').fill('A boat?')
  await one.keyboard.press('Enter')
  await expect.poll(authors(two)).toEqual(['one', 'optimist', 'scribe', 'skeptic'])

  await two.getByLabel('Message').fill('@scribe a red one')
  await two.keyboard.press('Enter')
  await expect
    .poll(textsOf(one, 'li:nth-child(n+5) p'))
    .toEqual(['@scribe a red one', 'Noted: @scribe a red one'])
})
