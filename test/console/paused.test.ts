// @module-tag system
// @module-tag isolated
import { expect } from 'vitest'
import { browserTest, openPage, press, textsOf } from '../support/browser.js'
import { startDiverged, startTroubled } from '../support/diverged.js'
import { startLimited } from '../support/limited.js'

const statusOf = (server, url) => async () => (await server.get(url)).status

browserTest('a paused entity says why, and is resumed, accepted or cancelled there', async () => {
  const { server, charges } = await startDiverged(2)
  const { message } = (await server.get('/order/0')).pausedBy
  const page = await openPage(`${server.url}/#/order/0/state`)
  const notice = page.getByRole('region', { name: 'Why it is paused' })
  await expect.poll(textsOf(notice, 'p')).toEqual([`REPLAY_DIVERGED ${message}`])

  // The code is not mended, so it pauses again.
  await press(notice, 'Resume')
  await expect.poll(() => server.rows('/order/0', 'errors')).toHaveLength(2)

  await press(notice, 'Accept and resume')
  await page.getByRole('dialog').waitFor()
  await page.keyboard.press('Escape')
  expect(await statusOf(server, '/order/0')()).toBe('paused')
  await press(notice, 'Accept and resume')
  await press(page.getByRole('dialog'), 'Accept and resume')
  await expect.poll(statusOf(server, '/order/0')).toBe('idle')
  await notice.waitFor({ state: 'detached' })
  expect(charges).toHaveLength(2)

  await page.goto(`${server.url}/#/order/1`)
  await expect.poll(textsOf(page, '.response .status')).toEqual(['paused'])
  await press(notice, 'Cancel the wake')
  await press(page.getByRole('dialog'), 'Cancel the wake')
  await expect.poll(textsOf(notice, 'button')).toEqual(['Resume'])
  await press(notice, 'Resume')
  await expect.poll(statusOf(server, '/order/1')).toBe('idle')
  expect(await server.rows('/order/1', 'outcomes')).toMatchObject([{ status: 'cancelled' }])
})

browserTest('all paused entities of a type are resumed at once', async () => {
  const { server } = await startDiverged(9, { other: () => {} })
  await server.spawn('/other/a')
  await server.pause('/other/a')
  const withStatus = (status) => async () => (await server.list({ status })).entities

  const page = await openPage(server.url)
  const dialog = page.getByRole('dialog')
  await press(page.getByRole('row').filter({ hasText: 'REPLAY_DIVERGED' }), 'Resume all')
  await press(dialog, 'Resume all')
  await dialog.waitFor({ state: 'detached' })
  await expect.poll(withStatus('paused')).toHaveLength(10)

  await page.goto(`${server.url}/#/order/3`)
  await press(page, 'Resume all 9 of this type')
  await dialog.getByLabel('Accept the replays that differ').check()
  await press(dialog, 'Resume all')
  await expect.poll(withStatus('idle')).toHaveLength(9)
  expect(await withStatus('paused')()).toMatchObject([{ url: '/other/a' }])
})

browserTest("a replay's warning, and the faults of clean-ups, show in their wakes", async () => {
  const server = await startTroubled()
  const page = await openPage(`${server.url}/#/job/a`)
  const patterns = [
    /did one/,
    /^did two/,
    /did three[^]*The replay of/,
    /No refund[^]*skipped[^]*cancelled/,
  ]
  await expect
    .poll(textsOf(page, '.response'))
    .toEqual(patterns.map((each) => expect.stringMatching(each)))
})

browserTest(
  'an entity that waits for a permit names the limit, for as long as it waits',
  async () => {
    const server = await startLimited()
    const page = await openPage(`${server.url}/#/job/b`)
    const shown = textsOf(page, '.entity-header .meta')
    await expect.poll(shown).toEqual(['waits for the shared limit search'])
    await server.cancel('/job/b')
    await expect.poll(shown).toEqual([''])
  },
)
