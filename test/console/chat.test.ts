// @module-tag system
// @module-tag isolated
import { Type } from '@sinclair/typebox'
import { expect } from 'vitest'
import { calling, resultsOf, tool } from '../support/agents.js'
import { browserTest, openPage, press, textsOf } from '../support/browser.js'
import { gate, range, startServer } from '../support/runtimes.js'
import { openChat } from './chats.js'

browserTest(
  'an answer streams as Markdown, and a reload in the middle of it loses nothing',
  async () => {
    const half = gate()
    const script = [{ thinking: 'Let me see.', text: ['**One** ', 'two', half.pass, ' three.'] }]
    const { page, type, answers, model } = await openChat(script)
    await type('Count.')
    await expect.poll(answers).toEqual(['One two'])
    await page.getByLabel('Message', { exact: true }).fill('A draft')

    await page.reload()
    await expect.poll(answers).toEqual(['One two'])
    half.open()
    await expect.poll(answers).toEqual(['One two three.'])
    expect(await textsOf(page, '.markdown strong, .bubble')()).toEqual(['Count.', 'One'])
    expect(await page.locator('.reasoning').innerText()).toContain('Let me see.')
    expect(await page.getByLabel('Message', { exact: true }).inputValue()).toBe('A draft')
    expect(model.requests).toHaveLength(1)
  },
)

browserTest('a call is approved, edited and denied', async () => {
  const paid = []
  const parameters = Type.Object({ cents: Type.Integer() })
  const pay = tool('pay', (_, { cents }) => paid.push(cents), { parameters, needsApproval: true })
  const calls = [1, 2, 3].map((cents) => ({ name: 'pay', args: { cents } }))
  const { page, type, answers, model } = await openChat([{ calls }, 'Done.'], { tools: [pay] })
  const card = (cents) =>
    page.locator('.request', { has: page.locator('dd', { hasText: String(cents) }) })
  await type('Pay.')
  await expect.poll(() => page.title()).toBe('(1) /agent/a · Wakelog')
  await press(card(1), 'Approve')

  await press(card(2), 'Edit')
  for (const [args, problem] of [
    ['{"cents":', 'not valid JSON'],
    ['{"cents":"x"}', 'The edited "args"'],
  ]) {
    await page.getByLabel('Arguments').fill(args)
    await press(page, 'Approve with these arguments')
    await page.getByRole('alert').filter({ hasText: problem }).waitFor()
  }
  await page.getByLabel('Arguments').fill('{"cents": 20}')
  await press(page, 'Approve with these arguments')

  await press(card(3), 'Deny')
  await page.getByLabel('Reason').fill('not today')
  await page.keyboard.press('Enter')
  await expect.poll(answers).toEqual(['Done.'])
  expect(paid).toEqual([1, 20])
  expect(resultsOf(model.requests[1])[2].text).toContain('not today')
})

browserTest('a run is steered, and then stopped', async () => {
  const slow = gate()
  const tools = [tool('slow', () => slow.pass())]
  const script = [calling('slow'), { text: ['Going left', gate().pass] }]
  const { page, type, answers, model } = await openChat(script, { tools })
  await type('Go.')
  await page.getByRole('button', { name: 'Steer' }).waitFor()
  await slow.reached
  await type('Left!', 'Control+Enter')
  await page.getByText('Joins the run at its next turn').waitFor()

  slow.open()
  await expect.poll(answers).toEqual(['Going left'])
  expect(JSON.stringify(model.requests[1].turns)).toContain('Left!')
  await press(page, 'Stop')
  await expect.poll(textsOf(page, '.response .status')).toEqual(['cancelled'])
  expect(await answers()).toEqual(['Going left'])
})

browserTest('it says when the server is gone, and goes on when it is back', async () => {
  const script = [{ text: ['Cut', gate().pass] }, 'Whole.', 'Next.']
  const { page, type, answers, runtime, rows } = await openChat(script)
  await type('One.')
  await expect.poll(answers).toEqual(['Cut'])

  await runtime.stop()
  await page.getByText('The connection is lost').waitFor()
  await type('Two.')
  await page.getByText('Sending…').waitFor()

  await runtime.start()
  await expect.poll(answers).toEqual(['Whole.', 'Next.'])
  await page.getByText('The connection is lost').waitFor({ state: 'detached' })
  expect(await textsOf(page, '.bubble')()).toEqual(['One.', 'Two.'])
  expect(await rows('inbox')).toHaveLength(2)
})

browserTest("HTML, images and a javascript: link in a model's text stay text", async () => {
  const html = '<img src=x onerror=alert(1)><script>alert(2)</script>'
  const links =
    '[a](javascript:alert(3)) [b](JaVaScRiPt&#58;alert(4)) <javascript:alert(5)> [c](data:text/html,x) [d](#/requests)'
  const text = `Look: ${html}\n\n${html}\n\n${links} ![e](/health?image) [f](https://example.com/)`
  const tools = [tool('echo', () => html)]
  const script = [{ calls: [{ name: 'echo', args: { html, path: 'a\u202Eb' } }] }, text]
  const { page, type, answers } = await openChat(script, { tools })
  await type(html)
  await expect.poll(answers).toEqual([expect.stringContaining('Image: e f')])
  await page.locator('.tool-call summary').click()
  await expect.poll(textsOf(page, '.tool-call .data')).toEqual([html, 'a\\u202eb', html])

  expect((await answers())[0].split(html)).toHaveLength(3)
  expect(await textsOf(page, '.bubble')()).toEqual([html])
  expect(await page.locator('.conversation :is(img, script)').count()).toBe(0)
  const hrefs = await page
    .locator('.conversation a')
    .evaluateAll((all) => all.map(({ href }) => href))
  expect(hrefs).toEqual(['https://example.com/'])
})

browserTest('a long conversation opens at its end, and pages back', async () => {
  const server = await startServer({ echo: (_, { text }) => `re ${text}` })
  await server.spawn('/echo/a')
  for (const number of range(60)) await server.ask('/echo/a', { text: `m${number}` })
  const page = await openPage(`${server.url}/#/echo/a`)
  const last = page.getByText('re m59')
  await last.waitFor()
  const { y } = await last.boundingBox()
  expect(y).toBeGreaterThan(0)
  expect(y).toBeLessThan(page.viewportSize().height)
  expect(await page.locator('.bubble').count()).toBe(50)

  await press(page, 'Show earlier messages')
  await expect.poll(textsOf(page, '.bubble')).toEqual(range(60).map((number) => `m${number}`))
})
