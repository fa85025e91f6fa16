// @module-tag system
// @module-tag isolated
import { expect } from 'vitest'
import { agentType } from '../support/agents.js'
import { browserTest, expectAccessible, openPage, press, textsOf } from '../support/browser.js'
import { startModelServer } from '../support/model-server/index.js'
import { gate, range, startServer } from '../support/runtimes.js'

const DATE = /[A-Z][a-z]{2} \d+, \d\d:\d\d:\d\d/

browserTest(
  'a failure behind many mended ones shows its cause and place, and what a retry did',
  async () => {
    let isBroken = true
    function chargeCard() {
      if (isBroken) throw new Error('fetch failed', { cause: new Error('connect ECONNREFUSED') })
    }
    const server = await startServer({ order: (ctx) => ctx.step('charge', chargeCard) })
    await server.call('/order/open', { text: 'Two socks' })
    const mended = await Promise.all(range(30).map((number) => server.call(`/order/${number}`)))
    isBroken = false
    for (const [number, { id }] of mended.entries()) {
      await server.retry(`/order/${number}`)
      await server.outcome(`/order/${number}`, id)
    }
    isBroken = true

    const page = await openPage(`${server.url}/#/failures`)
    const said = textsOf(page, '.failure [role=status]')
    await expect.poll(textsOf(page, '.failure .problem')).toEqual(['fetch failed'])
    const text = await page.locator('.failure').innerText()
    for (const part of [
      DATE,
      'Two socks',
      'The step charge failed',
      'Caused by: connect ECONNREFUSED',
    ])
      expect(text).toMatch(part)
    expect(text).toMatch(/at chargeCard .*failures\.test\.ts:\d+/)

    await press(page, 'Retry')
    await expect.poll(said).toEqual(['It failed again, after 1 retry.'])
    await page.locator('.stack summary').click()
    await expectAccessible(page, 'failures')
    isBroken = false
    await press(page, 'Retry')
    await expect.poll(said).toEqual([expect.stringMatching(/Retried:\s+completed/)])
    expect(await page.evaluate(() => document.activeElement.closest('.failure') !== null)).toBe(
      true,
    )
    await page.reload()
    await page.getByText('No failure is open').waitFor()
  },
)

browserTest(
  'a double click dismisses one failure and moves no other, and a long list is paged',
  async () => {
    const server = await startServer({ it: () => Promise.reject(new Error('No.')) })
    for (const number of range(53)) await server.call('/it/a', number)
    const page = await openPage(`${server.url}/#/failures`)
    const cards = page.locator('.failure')
    await expect.poll(() => cards.count()).toBe(50)

    const place = await cards.nth(1).boundingBox()
    await cards.first().getByRole('button', { name: 'Dismiss' }).dblclick()
    await cards.first().getByText('Dismissed.').waitFor()
    expect(await cards.nth(1).boundingBox()).toEqual(place)
    expect((await server.failures()).failures).toHaveLength(52)

    await press(page, 'Show more')
    await expect.poll(() => cards.count()).toBe(53)
    await press(page, 'Dismiss all that are shown')
    await press(page.getByRole('dialog'), 'Dismiss')
    await expect.poll(async () => (await server.failures()).failures).toEqual([])
  },
)

browserTest(
  'a steered wake is listed once, a fork not at all, and one that was answered has no retry',
  async () => {
    const replying = gate()
    const script = [{ text: [replying.pass, 'Red.'] }, { status: 401 }, 'Blue.']
    const model = await startModelServer(script)
    const server = await startServer({ agent: agentType(model.config()) })
    const id = await server.post('/agent/a', { text: 'A colour?' })
    await replying.reached
    await server.post('/agent/a', { text: 'Not red' }, { mode: 'steer' })
    replying.open()
    expect((await server.outcome('/agent/a', id)).status).toBe('failed')
    await server.fork('/agent/a', { id: 'b' })

    const page = await openPage(`${server.url}/#/failures`)
    await expect.poll(textsOf(page, '.failure header .quiet.clip')).toEqual(['A colour?'])
    await expect.poll(textsOf(page, '.failure button')).toEqual(['Retry', 'Dismiss'])
    await server.call('/agent/a', { text: 'Well?' })
    await page.getByText('a retry would answer it twice').waitFor()
    expect(await textsOf(page, '.failure button')()).toEqual(['Dismiss'])
  },
)
