// @module-tag system
// @module-tag isolated
import { readFileSync } from 'node:fs'
import { expect } from 'vitest'
import { agentType, calling, tool } from '../support/agents.js'
import { browserTest, expectAccessible, openPage, press, textsOf } from '../support/browser.js'
import { startModelServer } from '../support/model-server/index.js'
import { fixture, startProcess } from '../support/processes.js'
import { gate, startServer } from '../support/runtimes.js'
import { chatOn, openChat } from './chats.js'

const hover = async (page, selector, name) => {
  await page.locator(selector).last().hover()
  await press(page.locator(selector).last(), name)
}

browserTest('a message is edited, answered again and gone back on, under a new title', async () => {
  const { page, type, answers, box, model } = await openChat(['A.', 'B.', 'C.', 'D.'])
  const said = () => model.requests.at(-1).turns.map(({ text }) => text)
  await type('One')
  await type('Two')
  await expect.poll(answers).toEqual(['A.', 'B.'])

  await hover(page, '.message', 'Edit the message')
  await page.keyboard.type(' more')
  await page.reload()
  await page.getByLabel('New text').waitFor()
  await expectAccessible(page, 'chat-edit')
  await press(page, 'Replace and send')
  await expect.poll(answers).toEqual(['A.', 'C.'])
  await hover(page, '.response', 'Regenerate')
  await expect.poll(answers).toEqual(['A.', 'D.'])
  expect(said()).toEqual(['One', 'A.', 'Two more'])

  await hover(page, '.message', 'Go back to before this')
  await press(page, 'Go back')
  await expect.poll(answers).toEqual(['A.'])
  await expect.poll(() => box.inputValue()).toBe('Two more')

  await press(page, 'Rename')
  await page.keyboard.type('<b>Trip</b>\n')
  await expect.poll(textsOf(page, 'h1')).toEqual(['<b>Trip</b>'])
})

browserTest('a call says who approved it, or that it was denied or stopped', async () => {
  const slow = gate()
  const tools = [tool('pay', () => 'Paid.', { needsApproval: true }), tool('slow', slow.pass)]
  const script = [calling('pay'), calling('pay'), calling('slow')]
  const { page, type, box, model } = await openChat(script, { tools })
  const notes = async () => (await textsOf(page, '.tool-call .meta')()).map((text) => text.trim())
  await type('Pay twice.')
  await page.locator('.request').waitFor()
  await type('Later')
  await box.fill('A draft')
  await page.getByText('Queued', { exact: true }).waitFor()
  await expectAccessible(page, 'chat')
  await page.setViewportSize({ width: 320, height: 640 })
  const boxes = await page
    .locator('.composer button')
    .evaluateAll((all) => all.map((each) => each.getBoundingClientRect().toJSON()))
  expect(boxes).toHaveLength(5)
  expect(boxes.filter(({ x, y, right }) => x < 0 || right > 320 || y !== boxes[0].y)).toEqual([])
  await press(page, 'Withdraw')
  await expect.poll(() => box.inputValue()).toBe('A draft\n\nLater')

  await press(page, 'Approve')
  await expect.poll(notes).toEqual([expect.stringMatching(/^approved by operator/), 'waiting'])
  await press(page, 'Deny')
  await page.keyboard.type('No.\n')
  await slow.reached
  await type('Left!', 'Control+Enter')
  await page.getByText('Joins the run at its next turn').waitFor()
  await press(page, 'Stop')
  await expect.poll(notes).toEqual([expect.any(String), 'denied', 'stopped'])
  await expect.poll(() => box.inputValue()).toBe('Left!')
  await expect.poll(textsOf(page, '.bubble')).toEqual(['Pay twice.'])
  expect(model.requests).toHaveLength(3)
  slow.open()
})

browserTest('the conversation goes on beside a call that awaits approval', async () => {
  const tools = [tool('pay', () => 'Paid.', { needsApproval: true })]
  const script = [calling('pay'), 'Asked.', 'Not yet.', 'Done.']
  const { page, type, answers } = await openChat(script, { tools, approvalMode: 'background' })
  await type('Pay.')
  await expect.poll(answers).toEqual(['Asked.'])
  await type('And?')
  await expect.poll(answers).toEqual(['Asked.', 'Not yet.'])
  await press(page, 'Approve')
  await expect.poll(answers).toEqual(['Asked.', 'Not yet.', 'Done.'])
  expect(await page.locator('.tool-call').innerText()).toContain('approved by operator')
  expect(await page.locator('.wake').innerText()).toMatch(/^pay\sis approved/)
})

browserTest('a wait for the model has its reason and its time', async () => {
  const { page, type, rows } = await openChat([{ status: 429, headers: { 'retry-after': '120' } }])
  await type('Hello.')
  await expect
    .poll(textsOf(page, '.retry'))
    .toEqual([expect.stringMatching(/rate limit.* tried again on .*\d:\d\d/s)])
  const [{ retry }] = await rows('runs')
  expect(await page.locator('.retry time').getAttribute('datetime')).toBe(retry.at)
})

browserTest('a missing key says what to do, and only the last failure has a Retry', async () => {
  const model = await startModelServer(['Both.'])
  const env = { key: undefined }
  const agent = agentType({ ...model.config(), getApiKey: () => env.key })
  const server = await startServer({ agent })
  await server.spawn('/agent/a')
  const { page, type, answers } = chatOn(await openPage(`${server.url}/#/agent/a`))
  const retries = () => page.getByRole('button', { name: 'Retry' }).count()
  await type('One.')
  await page.getByText('Set ANTHROPIC_API_KEY to your key in the file .env').waitFor()
  expect(await retries()).toBe(1)

  env.key = model.env.ANTHROPIC_API_KEY
  await type('Two.')
  await expect.poll(answers).toEqual(['Both.'])
  expect(await retries()).toBe(0)
})

browserTest('a file is attached, outlasts a reload, reaches the model and is saved', async () => {
  const { page, type, answers, model } = await openChat(['Two rows.'])
  const file = (name, text) => ({ name, mimeType: 'text/csv', buffer: Buffer.from(text) })
  const choosing = page.waitForEvent('filechooser')
  await press(page, 'Attach a file')
  await (await choosing).setFiles([file('zoë.csv', 'a,b\n1,2'), file('other.csv', 'secret')])
  await page.getByLabel('Remove zoë.csv').waitFor()
  await press(page, 'Remove other.csv')
  await page.reload()
  await page.getByLabel('Remove zoë.csv').waitFor()
  await expectAccessible(page, 'chat-file')
  await type('How many?')
  await expect.poll(answers).toEqual(['Two rows.'])
  expect(JSON.stringify(model.requests[0].body)).toContain('1,2')
  expect(JSON.stringify(model.requests[0].body)).not.toContain('secret')

  const saving = page.waitForEvent('download')
  await press(page, 'zoë.csv')
  expect(readFileSync(await (await saving).path(), 'utf8')).toBe('a,b\n1,2')
})

browserTest('a message that is refused outlasts a reload, and is mended', async () => {
  const inboxSchemas = {
    say: { type: 'object', properties: { text: { type: 'string', maxLength: 5 } } },
  }
  const server = await startServer({ echo: { inboxSchemas, handler: (_, wake) => wake.payload } })
  await server.spawn('/echo/a')
  const { page, type } = chatOn(await openPage(`${server.url}/#/echo/a`))
  await type('Too long')
  await page.getByText('Not sent').waitFor()
  await page.reload()
  await press(page, 'Edit')
  expect(await page.getByLabel('New text').inputValue()).toBe('Too long')
  await page.getByLabel('New text').fill('Short')
  await press(page, 'Replace and send')
  await page.locator('.response').waitFor()
  expect(await textsOf(page, '.bubble')()).toEqual(['Short'])
})

browserTest(
  'a killed server loses nothing that was typed, and no list claims to be empty',
  async () => {
    const model = await startModelServer([{ text: ['Cut', gate().pass] }, 'Whole.', 'Next.'])
    const server = await startProcess(fixture('app.config.ts'), { env: model.env })
    await server.run('spawn', '/chat/a')
    const { page, type, answers, box } = chatOn(await openPage(`${server.url}/#/chat/a`))
    await type('One.')
    await expect.poll(answers).toEqual(['Cut'])

    await server.process.kill()
    await page.getByText('The connection is lost').waitFor()
    await type('Two.')
    await box.fill('Three')
    await page.getByText('Sending…').waitFor()
    for (const name of ['Events', 'Chat'])
      await page.getByRole('link', { name, exact: true }).click()
    expect(await box.inputValue()).toBe('Three')
    await expectAccessible(page, 'chat-away')
    await page.getByRole('link', { name: 'Requests' }).click()
    await page.getByText('The server is out of reach').first().waitFor()
    expect(await page.getByText('Nothing waits for you').count()).toBe(0)
    await expect(page.reload()).rejects.toThrow('ERR_CONNECTION_REFUSED')

    await server.start()
    await page.goto(`${server.url}/#/chat/a`)
    await expect.poll(answers).toEqual(['Whole.', 'Next.'])
    expect(await textsOf(page, '.bubble')()).toEqual(['One.', 'Two.'])
    expect(await box.inputValue()).toBe('Three')
  },
)
