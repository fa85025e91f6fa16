// @module-tag system
// @module-tag isolated
import { expect } from 'vitest'
import { createAgentsClient } from 'wakelog'
import { browserTest, expectAccessible, openPage, press, textsOf } from '../support/browser.js'
import { startServer } from '../support/runtimes.js'

const token = 'sesame'
const echo = (ctx, { text }) => (text === 'ask' ? ctx.request('approval', {}) : text)

const box = (page) => page.getByLabel('Message', { exact: true })

async function signIn(page, given) {
  await page.getByLabel('Token').fill(given)
  await page.keyboard.press('Enter')
}

async function start(config = {}) {
  const server = await startServer({ echo }, { token, ...config })
  await server.spawn('/echo/a')
  const page = await openPage(`${server.url}/#/echo/a`)
  const tokenOf = async (...scopes) => (await server.createToken({ scopes })).token
  return { server, page, tokenOf }
}

browserTest('a sign-out ends every tab, and leaves nothing that was typed', async () => {
  const { server, page, tokenOf } = await start()
  const [other, asleep] = [await page.context().newPage(), await page.context().newPage()]
  const reader = await tokenOf('read')
  for (const tab of [page, other, asleep]) {
    await tab.goto(`${server.url}/#/echo/a`)
    await signIn(tab, reader)
    await box(tab).fill('Private')
  }
  await asleep.goto(`${server.url}/health`)
  await box(other).press('Enter')
  await other.getByText('Not sent').waitFor()
  await box(other).fill('Private too')

  await press(page, 'Sign out')
  await other.getByText('You have signed out in another tab').waitFor()
  await asleep.goBack()
  for (const tab of [page, other, asleep]) {
    await tab.getByLabel('Token').waitFor()
    const stored = await tab.evaluate(() => JSON.stringify([sessionStorage, localStorage]))
    expect(stored).not.toMatch(new RegExp(`Private|${reader}`))
  }
})

browserTest('an expired token says so, and its draft waits for the same person only', async () => {
  let expiresAt
  const auth = ({ headers }) => {
    const [, subject] = /^Bearer (ann|bob)/.exec(headers.get('authorization')) ?? []
    return subject && { workspace: 'default', scopes: ['admin'], subject, expiresAt }
  }
  const { server, page } = await start({ auth })
  async function expire() {
    expiresAt = new Date(0).toISOString()
    // A live read is checked again when it reconnects.
    await server.restart()
    await page.getByText(/You have been signed out. The token expired at .*19(69|70)/).waitFor()
    expiresAt = undefined
  }
  await signIn(page, 'ann-1')
  await box(page).fill('Half a thought')
  await expire()
  await expectAccessible(page, 'sign-in')
  await signIn(page, 'bob-1')
  expect(await box(page).inputValue()).toBe('')

  await expire()
  await signIn(page, 'ann-2')
  expect(await box(page).inputValue()).toBe('Half a thought')
})

browserTest('a token that may only approve does so, and is told what it cannot see', async () => {
  const { server, page, tokenOf } = await start()
  await signIn(page, await tokenOf('send'))
  await page.getByText('The console needs the scope read or approve').waitFor()
  await signIn(page, await tokenOf('approve'))
  await page.getByText('Your token cannot show this').waitFor()
  expect(await textsOf(page, '.sidebar nav a')()).toEqual(['Requests'])

  await page.getByRole('link', { name: 'Go to the requests' }).click()
  await page.getByText('Nothing waits for you').waitFor()
  const id = await server.post('/echo/a', { text: 'ask' })
  await press(page, 'Approve')
  expect((await server.outcome('/echo/a', id)).result).toEqual({ approved: true })
  expect(await page.locator('.notice, .problem').count()).toBe(0)
})

browserTest('the operator changes workspace, and a draft stays in its own', async () => {
  const { server, page } = await start()
  const acme = createAgentsClient({ baseUrl: server.url, token, workspace: 'acme' })
  await acme.ask('/echo/a', { text: 'Of acme' }, { spawn: true })
  async function change(workspace) {
    await press(page, 'Change the workspace')
    await page.getByRole('textbox', { name: 'Workspace' }).fill(workspace)
    await page.keyboard.press('Enter')
    await page.getByRole('dialog').waitFor({ state: 'detached' })
    await page.getByRole('treeitem').click()
  }
  await signIn(page, token)
  await box(page).fill('Of default')
  await change('acme')
  await page.reload()
  await expect.poll(textsOf(page, '.bubble')).toEqual(['Of acme'])
  expect(await box(page).inputValue()).toBe('')
  await change('default')
  expect(await box(page).inputValue()).toBe('Of default')
})

browserTest('a tab that opens during an outage waits, and then asks for the token', async () => {
  const { page } = await start()
  // As behind a proxy, which has the files while the server is away.
  await page.route('**/v1/**', (route) => route.fulfill({ status: 502 }))
  await page.reload()
  await page.getByText('Waiting for the server').waitFor()
  await expectAccessible(page, 'waiting')
  await page.unroute('**/v1/**')
  await signIn(page, token)
  await expect.poll(textsOf(page, '.empty h2')).toEqual(['No messages yet'])
})
