// @module-tag system
// @module-tag isolated
import { readdirSync, readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'vitest'
import { createAgentsClient } from 'wakelog/client'
import { browserTest, expectAccessible, openPage, press, textsOf } from '../support/browser.js'
import { startModelServer } from '../support/model-server/index.js'
import { gate, never, range } from '../support/runtimes.js'
import { OPERATOR_TOKEN, project, startApp } from './project.js'

const box = (page) => page.getByLabel('Message', { exact: true })
const button = (page, name) => page.getByRole('button', { name, exact: true })
const said = (page) => textsOf(page, '.bubble, .agent_response > .markdown')
const sees = (page, text) => page.getByText(text).filter({ visible: true }).first().waitFor()
const focusOf = (page) => () => page.evaluate('document.activeElement.ariaLabel')

async function say(page, text) {
  await box(page).fill(text)
  await box(page).press('Enter')
}

async function openChat(url) {
  const page = await openPage(url)
  await sees(page, 'What can I do for you?')
  return page
}

browserTest('on the stand-in: tools, approvals, files, edit, regenerate and the list', async () => {
  const { server, url } = await startApp()
  const page = await openChat(`${url}#no/such%id`)
  await sees(page, 'No conversations yet.')
  await expectAccessible(page, 'new')

  await page
    .locator('[type=file]')
    .setInputFiles({ name: 'sums.csv', mimeType: 'text/csv', buffer: Buffer.from('a,b') })
  await box(page).fill('What is 6 times 7?')
  await button(page, 'Remove sums.csv').waitFor()
  await page.reload()
  await button(page, 'Send').dblclick()
  await expect.poll(said(page)).toEqual(['What is 6 times 7?', 'That makes 42.'])

  await button(page, 'Edit').dblclick()
  await expect.poll(focusOf(page)).toBe('Edited message')
  await page.getByLabel('Edited message').fill('What is 6 times 8?')
  await expectAccessible(page, 'editing')
  await page.reload()
  await press(page, 'Save')
  await expect.poll(said(page)).toEqual(['What is 6 times 8?', 'That makes 48.'])
  await expect.poll(focusOf(page)).toBe('Message')
  const [download] = await Promise.all([page.waitForEvent('download'), press(page, 'sums.csv')])
  expect(readFileSync(await download.path(), 'utf8')).toBe('a,b')

  await button(page, 'Regenerate').dblclick()
  await say(page, 'Email team@example.com that I am late')
  await button(page, 'Approve').waitFor()
  await say(page, 'Never mind this')
  await sees(page, 'Queued')
  await page.getByText('multiply').click()
  await expectAccessible(page, 'approval')
  await press(page, 'Withdraw')
  await press(page, 'Approve')
  await sees(page, 'nothing was really sent')
  expect(await said(page)()).toHaveLength(4)
  const client = createAgentsClient({ baseUrl: server.url })
  const [chat] = (await client.list()).entities
  expect((await client.state(chat.url)).inbox).toHaveLength(5)

  await page.getByLabel('Title').fill('Sums')
  await page.keyboard.press('Enter')
  await box(page).fill('A draft')
  await press(page, 'New chat')
  await sees(page, 'What can I do for you?')
  await say(page, '<b>Hello</b>')
  await expect.poll(textsOf(page, '.markdown strong')).toEqual(['stand-in'])
  await expect.poll(textsOf(page, 'nav a')).toEqual(['<b>Hello</b>', 'Sums'])

  await page.setViewportSize({ width: 375, height: 667 })
  await press(page, 'Conversations')
  await expectAccessible(page, 'list')
  await page.getByRole('link', { name: 'Sums' }).click()
  await expect.poll(() => box(page).inputValue()).toBe('A draft')
  await expect.poll(focusOf(page)).toBe('Message')
})

browserTest(
  'a killed server is said to be away, loses no message, and leaves one reply',
  async () => {
    const model = await startModelServer([
      { text: ['Cut off', never] },
      'Whole.',
      'Two.',
      'Three.',
      'Afresh.',
    ])
    const { server, url } = await startApp(model.env)
    const page = await openChat(url)
    await say(page, 'one')
    await expect.poll(said(page)).toEqual(['one', 'Cut off'])

    await server.process.kill()
    await sees(page, 'The server is away')
    await say(page, 'two')
    await sees(page, 'Not sent yet')
    await expectAccessible(page, 'away')
    await page.reload()
    await sees(page, 'The server is away')
    await say(page, 'three')
    const other = await page.context().newPage()
    await other.goto(page.url())
    await expect.poll(textsOf(other, '[data-status=pending] .bubble')).toEqual(['two', 'three'])
    expect(await other.locator('body').innerText()).not.toMatch(/No conversations|What can I do/)
    await sees(other, 'Loading the conversation')

    await server.start()
    for (const tab of [page, other]) {
      await expect.poll(said(tab)).toEqual(['one', 'Whole.', 'two', 'Two.', 'three', 'Three.'])
      await expect.poll(textsOf(tab, '.away')).toEqual([''])
    }

    // The data is deleted under the open tab.
    await other.close()
    await server.process.kill()
    rmSync(server.dataDir, { recursive: true })
    await server.start()
    await sees(page, 'What can I do for you?')
    await sees(page, 'No conversations yet.')
    await say(page, 'four')
    await expect.poll(said(page)).toEqual(['four', 'Afresh.'])
  },
)

browserTest('a long conversation opens at its end and pages back, with no WebSocket', async () => {
  const { server, url } = await startApp()
  const client = createAgentsClient({ baseUrl: server.url })
  for (const number of range(53))
    await client.ask('/chat/très long', { text: `${number} x 1` }, { spawn: true })
  const page = await openChat(url)
  await page.addInitScript(`
    const Real = WebSocket
    WebSocket = function (address, protocols) { return new Real(address + '/blocked', protocols) }`)
  await page.goto(`${url}?again`)
  await page.getByRole('link', { name: '0 x 1' }).click()
  const isInView = (text) => () =>
    page.getByText(text, { exact: true }).evaluate((node) => {
      const { top, bottom } = node.getBoundingClientRect()
      return top > 0 && bottom < innerHeight
    })
  await expect.poll(isInView('That makes 52.')).toBe(true)
  expect(await said(page)()).toHaveLength(100)

  await press(page, 'Show earlier messages')
  await expect.poll(said(page)).toHaveLength(106)
  await expect.poll(focusOf(page)).toBe('Message')
  expect(await isInView('3 x 1')()).toBe(true)

  // Both arrive before the page can draw again, as on a slow machine.
  await box(page).fill('99 x 1')
  await box(page).evaluate((node) => {
    for (let presses = 0; presses < 2; presses++)
      node.dispatchEvent(new KeyboardEvent('keydown', { key: 'Enter', bubbles: true }))
  })
  await expect.poll(isInView('That makes 99.')).toBe(true)
  expect((await client.state('/chat/très long')).inbox).toHaveLength(54)
})

browserTest('a model that refuses or is limited says so, and no click goes astray', async () => {
  const next = gate()
  const mail = (to) => ({ calls: [{ name: 'send_email', args: { to, text: 'Hi' } }] })
  const markdown =
    '## Plan\n\n| Day | Place |\n|-|-|\n| Monday | Porto |\n\n```js\nconst days = plan({ from: "Porto", to: "Lisbon", by: "train" })\n```\n\n![map](http://127.0.0.1:1/map.png) <script>alert(1)</script>'
  const model = await startModelServer([
    { status: 401, message: 'invalid x-api-key' },
    { text: [markdown, never] },
    { text: ['Next', next.pass], ...mail('ann') },
    mail('bob'),
    'Done.',
    { status: 429, headers: { 'retry-after': '600' } },
  ])
  const { server, url } = await startApp(model.env)
  const page = await openChat(url)
  await say(page, 'one')
  await expect
    .poll(textsOf(page, '.agent_response .problem'))
    .toEqual([expect.stringMatching(/key/)])
  await expectAccessible(page, 'failed')
  await press(page, 'Try again')
  await sees(page, '<script>alert(1)</script>')

  await say(page, 'two')
  await sees(page, 'Queued')
  await button(page, 'Stop').dblclick({ delay: 150 })
  await sees(page, 'Next')
  next.open()

  // Somebody else answers just as the pointer is on the button, and the next takes its place.
  const client = createAgentsClient({ baseUrl: server.url })
  await button(page, 'Approve').click({ trial: true })
  await button(page, 'Approve').hover()
  await page.evaluate(`
    window.hasClicked = new Promise((resolve) => new MutationObserver((_, observer) => {
      if (!document.querySelector('.approval')?.textContent.includes('bob')) return
      observer.disconnect()
      setTimeout(() => resolve(document.querySelector('.approval .primary').click()))
    }).observe(document.body, { subtree: true, childList: true })); 0`)
  await client.answer((await client.requests())[0].id, { approved: true })
  await page.evaluate('hasClicked')
  await press(page, 'Deny')
  await sees(page, 'Done.')
  expect(await textsOf(page, '.step .note')()).toEqual(['Done', 'Denied'])
  await expect.poll(focusOf(page)).toBe('Message')

  await say(page, 'three')
  await sees(page, /rate limit is reached\. Trying again at \d/)
  await expectAccessible(page, 'limited')
  await press(page, 'Stop')
  await expect.poll(textsOf(page, '.agent_response > .note')).toEqual(['Stopped.', 'Stopped.'])
  expect(await page.getByRole('cell').allInnerTexts()).toEqual(['Monday', 'Porto'])
})

browserTest('with a token the page asks for one, and leaves nothing to the next user', async () => {
  const built = join(project.folder, 'web/dist')
  for (const name of readdirSync(built, { recursive: true }).filter((each) => each.includes('.')))
    expect(readFileSync(join(built, name), 'utf8')).not.toContain(OPERATOR_TOKEN)

  const { server, url } = await startApp({ AGENTS_TOKEN: OPERATOR_TOKEN })
  const client = createAgentsClient({ baseUrl: server.url, token: OPERATOR_TOKEN })
  const tokenOf = async (subject) => (await client.createToken({ scopes: ['chat'], subject })).token
  const page = await openPage(url)
  async function signIn(token) {
    await page.getByLabel('Token').fill(token)
    await page.keyboard.press('Enter')
  }
  await signIn('wrong')
  await sees(page, 'That token is not accepted.')
  await expectAccessible(page, 'token')

  const first = await tokenOf('ann')
  await signIn(first)
  await say(page, 'Email team@example.com a secret')
  await press(page, 'Approve')
  await sees(page, 'nothing was really sent')

  const [chat] = (await client.list()).entities
  await client.ask(chat.url, { text: 'Can I help?' }, { from: 'Staff' })
  await expect.poll(textsOf(page, '.theirs')).toEqual([expect.stringMatching(/Staff\s+Can I help/)])
  expect(await button(page, 'Edit').count()).toBe(1)
  await expectAccessible(page, 'signed-in')

  await box(page).fill('A secret draft')
  await client.revokeToken(first)
  await page.reload()
  await sees(page, 'Your sign-in is no longer valid.')
  await signIn(await tokenOf('ann'))
  await expect.poll(() => box(page).inputValue()).toBe('A secret draft')

  const other = await page.context().newPage()
  await other.goto(page.url())
  await sees(other, 'nothing was really sent')
  await server.process.kill()
  await say(page, 'A secret message')
  await sees(other, 'Not sent yet')
  await press(page, 'Sign out')
  await expect.poll(() => other.locator('body').innerText()).not.toContain('secret')
  expect(await page.evaluate('JSON.stringify(localStorage)')).not.toMatch(/secret|wl_/)

  await server.start()
  await signIn(await tokenOf('bob'))
  await sees(page, 'No conversations yet.')
  expect((await client.state(chat.url)).inbox).toHaveLength(2)
})
