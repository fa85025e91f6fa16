// @module-tag system
// @module-tag isolated
import { expect, test } from 'vitest'
import { browserTest, openPage, press, textsOf } from '../support/browser.js'
import { count, startServer } from '../support/runtimes.js'

const counter = (ctx) => count(ctx)
const token = 'a-token-for-this-test'

test('the files need no token, allow no other host, and give nothing else away', async () => {
  const server = await startServer({ counter }, { token })
  const page = await fetch(server.url)
  expect(page.headers.get('content-security-policy')).toMatch(
    /^default-src 'none'; script-src 'self';/,
  )
  expect(page.headers.get('content-security-policy')).not.toMatch(/unsafe|\*|https?:/)

  const files = [...(await page.text()).matchAll(/(?:src|href)="(.*?)"/g)].map(([, path]) => path)
  expect(files).toHaveLength(3)
  for (const path of files) {
    expect(path).toMatch(/^\.\/assets\//)
    const { status, headers } = await fetch(new URL(path, server.url))
    expect([status, headers.get('cache-control')]).toEqual([
      200,
      expect.stringContaining('immutable'),
    ])
  }

  for (const name of ['missing.js', '..%2F..%2Findex.js', '..%5C..%5Cindex.js', 'a%00.js']) {
    expect((await server.http('GET', `/assets/${name}`)).body.error.code).toBe('UNKNOWN_ROUTE')
  }
  expect((await server.http('GET', '/v1/entities')).status).toBe(401)
})

browserTest(
  'a server with a token asks for it, keeps the deep link, and asks again when it changes',
  async () => {
    const server = await startServer({ counter }, { token })
    await server.call('/counter/a', { text: 'secret' })
    const page = await openPage(`${server.url}/#/counter/a`)
    await page.getByLabel('Token').fill('wrong')
    await press(page, 'Sign in')
    await page.getByText('The server refused this token').waitFor()

    await page.getByLabel('Token').fill(` ${token} `)
    await press(page, 'Sign in')
    await expect.poll(textsOf(page, '.bubble')).toEqual(['secret'])
    await page.reload()
    await expect.poll(textsOf(page, '.bubble')).toEqual(['secret'])
    expect(await page.evaluate(() => JSON.stringify(localStorage))).not.toContain(token)

    await server.restart({ token: `${token}-2` })
    await page.getByLabel('Token').waitFor()
    expect(await page.evaluate(() => JSON.stringify(sessionStorage))).not.toContain(token)
  },
)

browserTest(
  'a token that only reads some entities sees those, and is told what it may not do',
  async () => {
    const server = await startServer({ counter }, { token })
    for (const id of ['red-1', 'blue-1']) await server.call(`/counter/${id}`, { text: id })
    const reader = await server.createToken({ scopes: ['read'], prefix: '/counter/red-' })
    const page = await openPage(`${server.url}/#/counter/red-1`)
    await page.getByLabel('Token').fill(reader.token)
    await press(page, 'Sign in')
    await expect.poll(textsOf(page, '.bubble')).toEqual(['red-1'])
    expect(await textsOf(page, '.tree a')()).toEqual(['counter/red-1'])

    await page.getByLabel('Message', { exact: true }).fill('more')
    await press(page, 'Send')
    await expect
      .poll(textsOf(page, '.message .problem span:first-child'))
      .toContainEqual(expect.stringMatching(/^Not sent.*send/))
    await press(page, 'Discard')
    await expect.poll(textsOf(page, '.bubble')).toEqual(['red-1'])
    await press(page, 'Pause')
    await page.locator('.toasts').getByRole('alert').waitFor()
  },
)

browserTest('requests are answered, failed wakes retried and schedules deleted', async () => {
  let isBroken = true
  const server = await startServer({
    asker: (ctx) => ctx.request('colour', { question: 'Which?' }),
    flaky(_, payload) {
      if (isBroken) throw new Error(`Broken ${payload}.`)
    },
  })
  const page = await openPage(`${server.url}/#/requests`)
  await page.getByText('Nothing waits for you').waitFor()
  const id = await server.post('/asker/a')
  await press(page, 'Answer')
  await page.getByLabel('Answer, as text or JSON').fill('{"hue": 170}')
  await press(page, 'Send the answer')
  expect((await server.outcome('/asker/a', id)).result).toEqual({ hue: 170 })

  for (const number of [1, 2]) await server.call('/flaky/a', number)
  await page.getByRole('link', { name: 'Failures' }).click()
  const failures = async () => (await textsOf(page, '.failure .problem')()).sort()
  await expect.poll(failures).toEqual(['Broken 1.', 'Broken 2.'])
  isBroken = false
  await press(page.locator('.failure', { hasText: 'Broken 2.' }), 'Retry')
  await expect.poll(failures).toEqual(['Broken 1.'])
  await page.reload()
  await press(page, 'Retry')
  await page.locator('.failure .status', { hasText: 'completed' }).waitFor()

  await server.schedule('/flaky/a', 'nightly', { every: '1d' })
  await page.getByRole('link', { name: 'Schedules' }).click()
  await press(page, 'Delete nightly')
  await press(page, 'Delete')
  await page.getByText('Nothing is scheduled').waitFor()
  expect(await server.schedules()).toEqual([])
})

browserTest(
  'every screen fits a phone, whose menu opens the tree and switches the theme',
  async () => {
    const server = await startServer({ counter })
    const long = 'long'.repeat(40)
    await server.spawn(`/counter/${long}`, { tags: { long }, initialMessage: { long } })
    const page = await openPage(server.url, {
      viewport: { width: 360, height: 700 },
      colorScheme: 'light',
    })
    await press(page, 'Menu')
    await press(page, 'Switch the theme')
    await page.getByRole('treeitem').click()
    await page.getByRole('tree').waitFor({ state: 'hidden' })
    await page.reload()
    expect(await page.evaluate(() => getComputedStyle(document.documentElement).colorScheme)).toBe(
      'dark',
    )

    const screens = {
      Chat: '.bubble',
      Trace: '.span',
      State: '.rows',
      Events: '.event',
      Details: '.facts',
    }
    for (const [name, content] of Object.entries(screens)) {
      await page.getByRole('link', { name, exact: true }).click()
      await page.locator(content).first().waitFor()
      const spills = await page
        .locator('html, main, .scroll')
        .evaluateAll((all) => all.filter((each) => each.scrollWidth > each.clientWidth).length)
      expect([name, spills]).toEqual([name, 0])
    }
  },
)
