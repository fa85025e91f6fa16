// @module-tag system
// @module-tag isolated
import { expect } from 'vitest'
import { browserTest, expectAccessible, openPage, press, textsOf } from '../support/browser.js'
import { startServer } from '../support/runtimes.js'

const asker = (ctx) => ctx.request('approval', {})

/** Each of its letters is a shortcut. */
const WORD = 'frost'

browserTest('after a spawn, a send, an approval or a stop, typing goes on in the box', async () => {
  const server = await startServer({ asker })
  const page = await openPage(server.url)
  const box = page.getByLabel('Message', { exact: true })
  async function typeOn() {
    await page.keyboard.type(WORD)
    expect([await box.inputValue(), page.url()]).toEqual([WORD, `${server.url}/#/asker/a`])
  }
  await press(page, 'Spawn asker')
  await page.getByLabel('Id', { exact: true }).fill('a')
  await page.keyboard.press('Enter')
  await box.waitFor()
  await typeOn()

  for (const name of ['Approve', 'Stop']) {
    await press(page, 'Send')
    await typeOn()
    await box.fill('')
    await press(page, name)
    await typeOn()
  }
})

browserTest('where there is no box, letters do nothing after an answer, until Esc', async () => {
  const server = await startServer({ asker })
  for (const id of ['a', 'b']) await server.post(`/asker/${id}`)
  const page = await openPage(`${server.url}/#/requests`)
  const cards = textsOf(page, '.request')
  await expect.poll(cards).toHaveLength(2)
  await page.getByRole('button', { name: 'Approve' }).first().press('Enter')
  await expect.poll(cards).toHaveLength(1)
  await page.keyboard.type(`${WORD} `)
  expect(page.url()).toBe(`${server.url}/#/requests`)
  expect(await server.requests()).toHaveLength(1)

  await page.keyboard.press('Tab')
  expect(await page.locator('.request :focus').count()).toBe(1)
  await press(page, 'Approve')
  await expect.poll(cards).toHaveLength(0)
  for (const key of ['Escape', 'o']) await page.keyboard.press(key)
  expect(page.url()).toBe(`${server.url}/#/`)

  await page.keyboard.press('?')
  await page.getByRole('dialog', { name: 'Keyboard' }).waitFor()
  await expectAccessible(page, 'shortcuts')
})
