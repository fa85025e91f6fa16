// @module-tag system
// @module-tag isolated
import { expect } from 'vitest'
import { z } from 'zod'
import { browserTest, expectAccessible, openPage, press, textsOf } from '../support/browser.js'
import { onMessage, startServer } from '../support/runtimes.js'

const order = z.object({
  item: z.string().min(3).max(20),
  amount: z.int().min(1).max(9),
  note: z.string().nullable(),
  colours: z.array(z.enum(['red', 'blue'])),
})
const shop = onMessage((_, payload) => payload, {
  creationSchema: order,
  inboxSchemas: { order, ping: z.object({}) },
})
const asker = (ctx) => ctx.request('question', { question: 'Which?' })

const marked = (page) => () =>
  page
    .locator('[aria-invalid=true]')
    .evaluateAll((all) => all.map(({ labels }) => labels[0].innerText.split(' ')[0]))
const fill = async (page, values) => {
  for (const [label, text] of Object.entries(values)) await page.getByLabel(label).fill(text)
}

browserTest('a worker gets its tools as a list, and a refusal shows at its field', async () => {
  const server = await startServer({}, { builtins: undefined })
  const page = await openPage(server.url, { viewport: { width: 1000, height: 500 } })
  const dialog = page.getByRole('dialog')
  await press(page, 'Spawn horton')
  expect(await dialog.innerText()).not.toContain('origin')

  await dialog.getByLabel('Type').selectOption('worker')
  await fill(dialog, { systemPrompt: 'Look.', 'tools optional': 'read, gerp' })
  await dialog.getByLabel('Id', { exact: true }).fill('w')
  await dialog.getByLabel('Tags').press('Enter')
  await expect.poll(marked(page)).toEqual(['tools'])
  expect(await textsOf(page, '.fault')()).toEqual([expect.stringContaining('no tool "gerp"')])
  for (const shown of [page.locator('.fault'), dialog.getByRole('alert')]) {
    const { y, height } = await shown.boundingBox()
    expect([y > 0, y + height < 500]).toEqual([true, true])
  }
  await expectAccessible(page, 'spawn')

  await page.keyboard.press('Control+A')
  await page.keyboard.type('read, grep')
  await press(dialog, 'Spawn')
  await page.getByText('No messages yet').waitFor()
  const { args } = await server.get('/worker/w')
  expect(args).toEqual({ systemPrompt: 'Look.', tools: ['read', 'grep'] })
})

browserTest('a form shows its limits, marks each fault, and outlasts a reload', async () => {
  const server = await startServer({ shop })
  const page = await openPage(server.url)
  const dialog = page.getByRole('dialog')
  await press(page, 'Spawn shop')
  expect(await textsOf(page, '.field > small:not(:empty)')()).toEqual([
    'At least 3 characters, at most 20 characters.',
    'At least 1, at most 9.',
    expect.stringMatching(/From among red, blue\.$/),
  ])
  await dialog.getByLabel('Id', { exact: true }).fill('a')
  await fill(page, { item: 'x', amount: '12', colours: 'red\ngreen' })
  await page.keyboard.press('Escape')
  await page.reload()
  await press(page, 'Spawn shop')
  await press(dialog, 'Spawn')
  await expect.poll(marked(page)).toEqual(['item', 'amount', 'colours'])

  await fill(page, { item: 'pen', amount: '2', colours: '' })
  await press(dialog, 'Spawn')
  await page.getByText('No messages yet').waitFor()
  const { args } = await server.get('/shop/a')
  expect(args).toEqual({ item: 'pen', amount: 2, note: null, colours: [] })
  await press(page, 'Spawn')
  expect(await dialog.getByLabel('item').inputValue()).toBe('')
})

browserTest("a message's form keeps what is refused, across types and tabs", async () => {
  const server = await startServer({ shop })
  await server.spawn('/shop/a', { args: { item: 'pen', amount: 1, note: null, colours: [] } })
  const page = await openPage(`${server.url}/#/shop/a`)
  await fill(page, { item: 'ink', amount: '12', note: '007' })
  await press(page, 'Send')
  await expect.poll(marked(page)).toEqual(['amount'])
  await expectAccessible(page, 'chat-form')

  for (const type of ['ping', 'order']) await page.getByLabel('Message type').selectOption(type)
  for (const name of ['Details', 'Chat']) await page.getByRole('link', { name }).click()
  await fill(page, { amount: '2' })
  await press(page, 'Send')
  await expect.poll(() => page.getByLabel('item').inputValue()).toBe('')
  expect((await server.rows('/shop/a', 'inbox')).map(({ payload }) => payload)).toEqual([
    { item: 'ink', amount: 2, note: '007', colours: [] },
  ])
})

browserTest('an answer stays text, unless it is said to be JSON', async () => {
  const server = await startServer({ asker })
  const page = await openPage(`${server.url}/#/requests`)
  const cases = [['3.10'], ['90210'], ['[draft] ship it'], ['90210', 90210]]
  for (const [text, json] of cases) {
    const id = await server.post('/asker/a')
    await press(page, 'Answer')
    await page.getByLabel('Answer, as').fill(text)
    if (json) await page.getByLabel('Send it as JSON').check()
    await page.keyboard.press('Control+Enter')
    expect((await server.outcome('/asker/a', id)).result).toBe(json ?? text)
    await page.locator('.request').waitFor({ state: 'detached' })
  }
})

browserTest('a half-written answer outlasts a reload, and the end of its request', async () => {
  const server = await startServer({ asker })
  await server.post('/asker/a')
  const page = await openPage(`${server.url}/#/requests`)
  await press(page, 'Answer')
  await page.keyboard.type('The long way')
  await page.reload()
  await page.getByRole('button', { name: 'Send the answer' }).waitFor()

  await server.answer((await server.requests())[0].id, { result: 'short' })
  await page.getByText('What you wrote was not sent').waitFor()
  expect(await page.getByLabel('Answer, as').inputValue()).toBe('The long way')
  await press(page, 'Dismiss')
  await page.locator('.request').waitFor({ state: 'detached' })
})

browserTest('a sign-in is a link, if its address is one of the web', async () => {
  const server = await startServer({
    linker: (ctx, url) => ctx.request('sign_in', { server: 'crm', url }),
    payer: (ctx) => ctx.request('approval', { toolName: 'pay', args: { cents: 5 } }),
    asker,
  })
  await server.post('/linker/a', 'https://crm.example/login?state=1')
  await server.post('/linker/b', 'javascript:alert(1)')
  for (const url of ['/payer/a', '/asker/a']) await server.post(url)
  const page = await openPage(`${server.url}/#/requests`)
  await expect.poll(textsOf(page, '.request')).toHaveLength(4)
  const links = page.locator('.request footer a')
  expect(await links.evaluateAll((all) => all.map(({ href, text }) => [href, text]))).toEqual([
    ['https://crm.example/login?state=1', 'Sign in at crm.example'],
  ])
  await press(page, 'Edit')
  await expectAccessible(page, 'requests')
})
