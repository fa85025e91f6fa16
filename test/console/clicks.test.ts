// @module-tag system
// @module-tag isolated
import { expect } from 'vitest'
import { browserTest, openPage, press, textsOf } from '../support/browser.js'
import { range, startServer } from '../support/runtimes.js'

const asker = (ctx, { text }) =>
  text === 'ask' ? ctx.request('approval', { toolName: 'pay', args: { cents: 5 } }) : text

async function openRequests() {
  const server = await startServer({ asker })
  const open = async () => (await server.requests()).map(({ entityUrl }) => entityUrl).sort()
  for (const id of range(3)) {
    await server.post(`/asker/${id}`, { text: 'ask' })
    await expect.poll(open).toHaveLength(id + 1)
  }
  const page = await openPage(`${server.url}/#/requests`)
  const cards = page.locator('.request')
  const approve = cards.first().getByRole('button', { name: 'Approve' })
  const shown = (count) => cards.nth(count).waitFor({ state: 'detached' })
  return { server, page, open, approve, shown, sent: await postsOf(page) }
}

/** The paths that the page has posted to, noted as it calls `fetch`, so with no wait. */
async function postsOf(page) {
  await page.evaluate(() => {
    const [original, posts] = [fetch, (globalThis.posts = [])]
    globalThis.fetch = (url, init) => {
      if (init?.method === 'POST') posts.push(new URL(url).pathname)
      return original(url, init)
    }
  })
  return () => page.evaluate('posts')
}

/** Stops the page's timers, so that however slow the machine is, what follows happens "at once". */
async function stopTime(page) {
  await page.clock.install()
  await page.clock.pauseAt(Date.now() + 60_000)
}

async function click(page, clickCount = 1) {
  await page.mouse.down({ clickCount })
  await page.mouse.up({ clickCount })
}

browserTest('a double click on Approve approves one request, however slow it is', async () => {
  const { page, open, approve, shown, sent } = await openRequests()
  await approve.click()
  await shown(2)
  await approve.hover()
  await click(page, 2)
  expect(await sent()).toHaveLength(1)
  expect(await open()).toEqual(['/asker/1', '/asker/2'])
})

browserTest('a click that comes just as somebody else answers approves nothing', async () => {
  const { server, page, open, approve, shown, sent } = await openRequests()
  await approve.hover()
  const { x, y } = await approve.boundingBox()
  // The pointer is still on its way.
  await page.mouse.move(x - 100, y)
  await stopTime(page)
  const [first] = await server.requests({ entity: '/asker/0' })
  await server.answer(first.id, { approved: false })
  await shown(2)
  expect(await approve.boundingBox()).toMatchObject({ x, y })
  await page.mouse.click(x + 10, y + 10)
  expect(await sent()).toEqual([])

  await page.clock.resume()
  await approve.click()
  await expect.poll(open).toEqual(['/asker/2'])
})

browserTest('Enter that is held on Approve approves one request', async () => {
  const { page, approve, shown, sent } = await openRequests()
  await approve.focus()
  await page.keyboard.down('Enter')
  await shown(2)
  await approve.focus()
  await page.keyboard.down('Enter')
  expect(await sent()).toHaveLength(1)
})

browserTest('a double click on Edit, in a long conversation, only opens the editor', async () => {
  const server = await startServer({ asker })
  for (const number of range(12)) await server.call('/asker/a', { text: `m${number}` })
  await server.post('/asker/a', { text: 'ask' })
  const page = await openPage(`${server.url}/#/asker/a`)
  const sent = await postsOf(page)
  await page.locator('.request').getByRole('button', { name: 'Edit' }).dblclick({ delay: 30 })
  expect(await page.getByLabel('Arguments').and(page.locator(':focus')).count()).toBe(1)
  expect(await sent()).toEqual([])
})

browserTest(
  'a second click on Stop spares the next message, and on Send sends nothing',
  async () => {
    const server = await startServer({ slow: (ctx) => ctx.delay('1h') })
    const [first, second] = [await server.post('/slow/a', 1), await server.post('/slow/a', 2)]
    const page = await openPage(`${server.url}/#/slow/a`)
    const sent = await postsOf(page)
    const statuses = textsOf(page, '.response .status')
    await expect.poll(statuses).toEqual(['waiting'])
    await page.getByRole('button', { name: 'Stop' }).hover()
    await stopTime(page)
    await click(page)
    await expect.poll(statuses).toEqual(['cancelled', 'waiting'])
    await click(page)
    await page.clock.resume()

    await press(page, 'Write JSON')
    await page.getByLabel('Payload').fill('3')
    await page.getByRole('button', { name: /^(Send|Queue)$/ }).dblclick()
    await page.getByRole('button', { name: /^(Send|Queue)$/ }).click()
    await expect.poll(() => server.rows('/slow/a', 'inbox')).toHaveLength(3)
    expect(await sent()).toHaveLength(2)
    expect(await server.peek('/slow/a', first)).toMatchObject({ status: 'cancelled' })
    expect(await server.peek('/slow/a', second)).toMatchObject({ status: 'waiting' })
  },
)
