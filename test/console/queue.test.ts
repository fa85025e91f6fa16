// @module-tag system
// @module-tag isolated
import { expect } from 'vitest'
import { browserTest, openPage, textsOf } from '../support/browser.js'
import { gate, onMessage, startServer } from '../support/runtimes.js'

browserTest('the overview says what is queued and why, for as long as it is', async () => {
  const held = gate()
  const server = await startServer({ narrow: onMessage(held.pass, { concurrency: 1 }) })
  for (const id of 'abc') await server.post(`/narrow/${id}`)
  const page = await openPage(server.url)
  const row = page.getByRole('row').filter({ hasText: 'concurrency' })
  await expect
    .poll(textsOf(row, 'td'))
    .toEqual(['narrow', '2 entities', 'Room under the concurrency of the type.'])
  held.open()
  await row.waitFor({ state: 'detached' })
})
