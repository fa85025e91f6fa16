// @module-tag system
// @module-tag isolated
import { Type } from '@sinclair/typebox'
import { expect } from 'vitest'
import { add, agentType, calling, tool } from '../support/agents.js'
import { browserTest, openPage, press, textsOf } from '../support/browser.js'
import { startModelServer } from '../support/model-server/index.js'
import { count, onMessage, startServer } from '../support/runtimes.js'

const counter = (ctx) => count(ctx)

const namesIn = (page) => () =>
  page.getByRole('treeitem').evaluateAll((rows) => rows.map((row) => row.ariaLabel))

browserTest(
  "an entity is spawned from its schema's form, and sent a message from another",
  async () => {
    const creationSchema = Type.Object({
      name: Type.String({ minLength: 3 }),
      size: Type.Union([Type.Literal('small'), Type.Literal('large')]),
      limits: Type.Object({ cents: Type.Integer({ default: 5 }) }),
      urgent: Type.Optional(Type.Boolean()),
      note: Type.Optional(Type.String()),
      list: Type.Array(Type.Number()),
    })
    const inboxSchemas = { double: Type.Object({ amount: Type.Number() }) }
    const server = await startServer({
      shop: onMessage((_, { amount }) => amount * 2, { creationSchema, inboxSchemas }),
    })
    const page = await openPage(server.url)
    await press(page, 'Spawn shop')

    const id = 'é 100% #1?'
    await page.getByLabel('Id', { exact: true }).fill(id)
    await page.getByLabel('name').fill('x')
    await page.getByLabel('size').selectOption({ label: 'large' })
    await page.getByLabel('urgent').selectOption({ label: 'false' })
    await page.getByLabel('list').fill('[1, 2]')
    await page.getByLabel('Tags').fill('team=red, a=b=c')
    await press(page.getByRole('dialog'), 'Spawn')
    await page.getByRole('alert').filter({ hasText: 'name' }).waitFor()
    await page.getByLabel('name').fill('Corner')
    await press(page.getByRole('dialog'), 'Spawn')

    await expect.poll(namesIn(page)).toEqual([`/shop/${id}`])
    const { args, tags } = await server.get(`/shop/${id}`)
    expect(args).toEqual({
      name: 'Corner',
      size: 'large',
      limits: { cents: 5 },
      urgent: false,
      list: [1, 2],
    })
    expect(tags).toEqual({ team: 'red', a: 'b=c' })

    await page.getByLabel('amount').waitFor()
    await page.reload()
    await page.getByLabel('amount').fill('1.5')
    await press(page, 'Send')
    await expect.poll(textsOf(page, '.response .data')).toEqual(['3'])
  },
)

browserTest('the tree is live, searchable and moved in by keyboard', async () => {
  const server = await startServer({ counter })
  const page = await openPage(server.url)
  await page.getByText('There are no entities yet').waitFor()
  await server.spawn('/counter/root')
  await server.spawn('/counter/leaf', { parent: '/counter/root', tags: { team: 'red' } })
  await server.spawn('/counter/second')
  await expect.poll(namesIn(page)).toEqual(['/counter/second', '/counter/root'])

  for (const key of ['/', 'ArrowDown', 'ArrowDown', 'ArrowRight']) await page.keyboard.press(key)
  await expect.poll(namesIn(page)).toEqual(['/counter/second', '/counter/root', '/counter/leaf'])

  await page.keyboard.type('/team=red')
  await expect.poll(namesIn(page)).toEqual(['/counter/root', '/counter/leaf'])
  await page.keyboard.press('Enter')
  await page.getByText('No messages yet').waitFor()
  await page.keyboard.press('4')
  await expect.poll(() => page.url()).toBe(`${server.url}/#/counter/leaf/events`)

  await press(page, 'Kill')
  await page.getByLabel('Erase them too').check()
  await press(page.getByRole('dialog'), 'Kill')
  await expect.poll(namesIn(page)).toEqual([])
  await page.goBack()
  await page.getByText('There is no such entity').waitFor()
})

browserTest('the slider shows the state at an earlier offset, and forks from there', async () => {
  const server = await startServer({ counter })
  for (const text of ['a', 'b', 'c']) await server.call('/counter/a', { text })
  const page = await openPage(`${server.url}/#/counter/a/state`)
  const cells = textsOf(page, '.rows td')
  await expect.poll(cells).toEqual(['n', '3'])
  await server.call('/counter/a', { text: 'd' })
  await expect.poll(cells).toEqual(['n', '4'])

  const offset = (await server.log('/counter/a')).findIndex(
    ({ value }) => value?.payload?.text === 'c',
  )
  await page.getByLabel('Offset').fill(String(offset))
  await expect.poll(cells).toEqual(['n', '2'])
  await expect.poll(() => page.url()).toContain(`at=${offset}`)
  await page.reload()
  await expect.poll(cells).toEqual(['n', '2'])

  await press(page, 'Fork from here')
  await press(page.getByRole('dialog'), 'Fork')
  await expect.poll(textsOf(page, '.bubble')).toEqual(['a', 'b'])
  expect(await server.rows('/counter/a-fork')).toEqual([{ key: 'n', value: 2 }])

  await page.getByRole('link', { name: 'Events' }).click()
  await page.getByLabel('Event type').selectOption('state:rows')
  await expect.poll(textsOf(page, '.event .quiet')).toEqual(['value: 2', 'value: 1'])
})

browserTest("the waterfall has a run's calls and its child's, with their tokens", async () => {
  const sum = { calls: [{ name: 'add', args: { a: 1, b: 2 } }] }
  const model = await startModelServer([calling('delegate'), sum, 'Three.', 'It is three.', 'Bye.'])
  const delegate = (ctx) =>
    tool('delegate', async () =>
      (await ctx.spawn('child', 'c', {}, { initialMessage: 'Add.' })).text(),
    )
  const server = await startServer({
    parent: agentType((ctx) => ({ ...model.config(), tools: [delegate(ctx)] })),
    child: agentType({ ...model.config(), tools: [add] }),
  })
  const { id } = await server.call('/parent/a', { text: 'Go.' })
  const runs = [
    ...(await server.rows('/parent/a', 'runs')),
    ...(await server.rows('/child/c', 'runs')),
  ]
  await server.call('/parent/a', { text: 'Thanks.' })

  const page = await openPage(`${server.url}/#/parent/a/trace`)
  const labels = textsOf(page, '.span .label')
  await expect.poll(labels).toEqual(['parent/a', 'local'])
  await page.getByLabel('Wake').selectOption(id)
  await expect
    .poll(labels)
    .toEqual(['parent/a', 'local', 'delegate', 'child/c', 'local', 'add', 'local', 'local'])

  const total = (field) => String(runs.reduce((sum, { usage }) => sum + usage[field], 0))
  expect((await textsOf(page, '.figures dd')()).slice(1)).toEqual([
    '4',
    '2',
    total('inputTokens'),
    total('outputTokens'),
  ])
})
