// @module-tag system
// @module-tag isolated
import { expect } from 'vitest'
import { browserTest, expectAccessible, openPage, press, textsOf } from '../support/browser.js'
import { count, range, startServer } from '../support/runtimes.js'

const counter = (ctx) => count(ctx)

browserTest(
  'among 2,000 entities the tree reads a page, and Enter opens the one that is named',
  async () => {
    const server = await startServer({ counter })
    for (const hundred of range(20))
      await Promise.all(
        range(100).map((unit) => server.spawn(`/counter/c-${hundred * 100 + unit}`)),
      )

    const page = await openPage(`${server.url}/#/schedules`)
    const received = new Set()
    const note = (text) =>
      String(text)
        .match(/\/counter\/c-\d+/g)
        ?.forEach((url) => received.add(url))
    page.on('response', (response) => response.text().then(note, () => {}))
    page.on('websocket', (socket) => socket.on('framereceived', ({ payload }) => note(payload)))
    await page.goto(server.url)
    await page.reload()
    await expect.poll(textsOf(page, '.figures dd')).toEqual(['2,000', '0', '0', '0'])
    const rows = page.getByRole('treeitem')
    await expect.poll(() => rows.count()).toBe(51)
    await rows.last().click()
    await expect.poll(() => rows.count()).toBe(101)

    const search = page.getByLabel('Search entities')
    for (const [text, id] of [
      ['/counter/c-12', 'c-12'],
      ['c-1', 'c-1'],
    ]) {
      await search.fill(text)
      await search.press('Enter')
      await page.waitForURL(`${server.url}/#/counter/${id}`)
      await expect.poll(() => rows.first().getAttribute('aria-label')).toBe(`/counter/${id}`)
    }

    // With many matches and none that is named, Enter only moves to the first.
    await search.fill('-199')
    await expect.poll(() => rows.count()).toBe(11)
    await search.press('Enter')
    await page.locator('[role=treeitem]:focus').waitFor()
    expect(page.url()).toBe(`${server.url}/#/counter/c-1`)

    await search.fill('')
    await expect.poll(() => rows.count()).toBe(102)
    expect(await rows.first().getAttribute('aria-selected')).toBe('true')
    expect(received.size).toBeGreaterThan(100)
    expect(received.size).toBeLessThan(400)
  },
)

browserTest("schedules go on past the server's page, each with its date", async () => {
  const server = await startServer({ counter }, { limits: { pageSize: 150 } })
  await server.spawn('/counter/a')
  const at = (number) => Date.UTC(2099, 5, 7, 8, 0, number)
  await Promise.all(
    range(320).map((each) => server.schedule('/counter/a', `s${each}`, { at: at(each) })),
  )
  const page = await openPage(`${server.url}/#/schedules`, { timezoneId: 'UTC' })
  const names = textsOf(page, 'tbody td:nth-child(2)')
  await press(page, 'Show more')
  await expect.poll(names).toEqual(range(320).map((number) => `s${number}`))
  expect(await page.locator('tbody time').first().innerText()).toMatch(
    /^Jun 7 2099, 08:00:00 · in /,
  )
  expect(await page.getByRole('button', { name: 'Show more' }).count()).toBe(0)
})

browserTest(
  'no page claims to be empty while the server is away, and each comes back',
  async () => {
    const server = await startServer({ counter })
    const claims = {
      '': ['There are no entities yet', 'Entities appear here'],
      failures: ['No failure is open'],
      schedules: ['Nothing is scheduled'],
      mcp: ['No MCP servers'],
    }
    const pages = []
    for (const [name, texts] of Object.entries(claims)) {
      const page = await openPage(`${server.url}/#/${name}`)
      pages.push(...texts.map((text) => [page, page.getByText(text)]))
    }
    for (const [, claim] of pages) await claim.waitFor()
    await server.stop()
    for (const [page, claim] of pages) {
      await page.getByRole('main').getByText('The server is out of reach').first().waitFor()
      expect(await claim.count()).toBe(0)
    }
    await server.start()
    for (const [, claim] of pages) await claim.waitFor()
  },
)

browserTest(
  "the overview, the schedules and an entity's details pass the accessibility check",
  async () => {
    const token = 'a-token-for-this-test'
    const asker = (ctx) =>
      ctx.request('colour', { question: 'Which colour are the socks to be, and why?' })
    const server = await startServer({ counter, asker }, { token })
    await server.spawn('/asker/a', { args: { shop: 'Corner' }, tags: { team: 'red' } })
    await server.spawn(`/counter/${'0198c2f4-'.repeat(4)}e1`, { parent: '/asker/a' })
    await server.spawn('/counter/held')
    await server.pause('/counter/held')
    await server.schedule('/asker/a', 'digest', { cron: '0 9 * * *', payload: { full: true } })
    const id = await server.post('/asker/a')
    await expect.poll(() => server.requests()).toHaveLength(1)
    await server.answer((await server.requests())[0].id, { result: 'Red' })
    await server.outcome('/asker/a', id)

    const page = await openPage(server.url)
    await page.getByLabel('Token').fill(token)
    await press(page, 'Sign in')
    const screens = {
      overview: ['', 'Paused', 'Recently active', 'Types'],
      details: ['asker/a/details', 'Children', 'Schedules', 'Answered requests'],
      schedules: ['schedules'],
    }
    for (const [name, [link, ...groups]] of Object.entries(screens)) {
      await page.goto(`${server.url}/#/${link}`)
      for (const group of groups) await page.getByRole('region', { name: group }).waitFor()
      await page.getByRole('table').first().waitFor()
      await expectAccessible(page, name)
    }
  },
)
