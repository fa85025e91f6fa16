// @module-tag system
// @module-tag isolated
import { expect } from 'vitest'
import { browserTest, expectAccessible, openPage, press, textsOf } from '../support/browser.js'
import { count, onMessage, range, startServer } from '../support/runtimes.js'
import { startWithPast } from './past.js'

const numberOf = ({ headers }) => Number(headers.offset.split('_')[1])

browserTest('a fork has the state that the slider shows, or says that it will not', async () => {
  const server = await startServer({
    async counter(ctx, { text }) {
      count(ctx)
      if (text !== 'twice') return
      await ctx.step('between', () => 1)
      count(ctx)
    },
  })
  for (const text of ['a', 'b', 'c', 'twice']) await server.call('/counter/a', { text })
  const log = await server.log('/counter/a')
  const making = (n) => String(numberOf(log.find(({ value }) => value?.value === n)))
  const page = await openPage(`${server.url}/#/counter/a/state`)
  const dialog = page.getByRole('dialog')

  await page.getByLabel('Offset').fill(making(4))
  await expect.poll(textsOf(page, '.rows td')).toEqual(['n', '4'])
  await press(page, 'Fork from here')
  await dialog.getByText(/is not the one that is shown.*lacks 1 change/).waitFor()
  await press(dialog, 'Close')

  await page.getByLabel('Offset').fill(making(3))
  await expect.poll(textsOf(page, '.rows td')).toEqual(['n', '3'])
  await expectAccessible(page, 'state')
  await press(page, 'Fork from here')
  await dialog.getByText('after “c”. Its state is the one that is shown.').waitFor()
  await press(dialog, 'Fork')
  await page.waitForURL(/a-fork/)
  expect(await server.rows('/counter/a-fork')).toEqual([{ key: 'n', value: 3 }])
})

browserTest('no tab shows a past that retention has dropped, and each says so', async () => {
  const write = (ctx, key) => count(ctx, key)
  const server = await startWithPast(
    { counter: onMessage(write, { retain: '1h' }) },
    async (runtime) => {
      for (const key of 'aba') await runtime.call('/counter/a', key)
      await runtime.advance('3h')
    },
    '2021-03-04T12:00:00Z',
  )
  const { trimmedTo } = await server.get('/counter/a')
  const page = await openPage(`${server.url}/#/counter/a/trace`, { timezoneId: 'UTC' })
  await page.getByText('Retention has dropped the older wakes').waitFor()
  await server.call('/counter/a', 'a')

  // At this offset `b` had been written, and the only event of `a` that is left had not.
  const asked = numberOf((await server.log('/counter/a')).find(({ key }) => key === 'b'))
  await page.goto(`${server.url}/#/counter/a/state?at=${asked}`)
  await page.getByText(`before offset ${trimmedTo}, so offset ${asked} cannot be shown`).waitFor()
  await expect.poll(textsOf(page, '.rows td')).toEqual(['a', '2', 'b', '1'])
  expect(await page.getByLabel('Offset').getAttribute('min')).toBe(String(trimmedTo))

  await page.getByRole('link', { name: 'Events' }).click()
  await page.getByText('retention has kept only the last').waitFor()
  expect((await textsOf(page, '.event time')()).at(-1)).toBe('Mar 4 2021, 12:00:00.000')
  const numbers = (await textsOf(page, '.event .number')()).map(Number)
  expect(numbers).toEqual(numbers.toSorted((a, b) => b - a))
  await page.locator('.event summary').last().click()
  await page.locator('.event .data').waitFor()
  expect(await page.getByText('The state after this event').count()).toBe(0)
  await expectAccessible(page, 'events')
})

browserTest('a table has a column for every field', async () => {
  const row = Object.fromEntries(range(60).map((number) => [`f${number}`, number]))
  const server = await startServer({ wide: (ctx) => ctx.state.rows.insert({ key: 'a', ...row }) })
  await server.call('/wide/a')
  const page = await openPage(`${server.url}/#/wide/a/state`)
  await press(page, 'Show more columns (11 left)')
  await expect.poll(textsOf(page, '.rows th')).toEqual(['key', ...Object.keys(row)])
})

browserTest(
  "a trace has a slow child's step at its length, and links to the wake that it shows",
  async () => {
    const idOf = (number) => `a-long-name-that-many-children-share-and-that-does-not-fit-${number}`
    let clock
    const server = await startWithPast(
      {
        async parent(ctx) {
          for (const number of range(60))
            await ctx.spawn('child', idOf(number), {}, { initialMessage: number })
          await ctx.delay('1h')
        },
        async child(ctx, number) {
          if (number !== 59) return
          await ctx.delay('1s')
          await ctx.step('render', () => clock.jump('20s'))
        },
      },
      async (runtime) => {
        clock = runtime.clock
        await runtime.post('/parent/a')
        await runtime.advance('2h')
        await runtime.call(`/child/${idOf(59)}`, 'later')
      },
    )
    const page = await openPage(`${server.url}/#/parent/a/trace`)
    await expect.poll(() => page.locator('.span').count()).toBe(62)
    const step = page.locator('.span', { hasText: 'render' })
    expect(await step.locator('.figure').first().innerText()).toBe('20.0 s')
    const width = async (part) => (await step.locator(part).boundingBox()).width
    expect((await width('.bar')) / (await width('.track'))).toBeGreaterThan(0.8)
    expect(await step.locator('.fold').count()).toBe(1)

    // The start of the name is cut off, and its end is still within the label.
    const name = page.locator('.span .long-name').last()
    expect(await name.evaluate(({ firstChild: it }) => it.scrollWidth > it.clientWidth)).toBe(true)
    expect(await name.evaluate((it) => it.scrollWidth <= it.clientWidth)).toBe(true)
    expect(await name.evaluate((it) => it.lastChild.data)).toBe('t-fit-59')
    await expectAccessible(page, 'trace')

    await page.locator('.slowest a').click()
    await page.getByLabel('Wake').waitFor()
    await expect
      .poll(textsOf(page, '.span .label'))
      .toEqual([expect.stringMatching(/59$/), 'render'])
    await page.goto(`${server.url}/#/parent/a/trace?wake=none`)
    await page.getByText('There is no trace of this wake').waitFor()
  },
)
