import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { AxeBuilder } from '@axe-core/playwright'
import { chromium } from 'playwright-core'
import { afterAll, expect, onTestFinished, test } from 'vitest'

/** The Chromium that is named, or else the one on PATH, or else Playwright's own. */
function findBrowser() {
  const { CHROMIUM_PATH, PATH = '' } = process.env
  if (CHROMIUM_PATH) return CHROMIUM_PATH
  const onPath = ['chromium', 'google-chrome'].flatMap((name) =>
    PATH.split(delimiter).map((folder) => join(folder, name)),
  )
  return [...onPath, chromium.executablePath()].find((path) => existsSync(path))
}

const executablePath = findBrowser()

if (!executablePath) {
  const advice =
    'Install chromium, set CHROMIUM_PATH, or run "npx playwright-core install chromium".'
  if (process.env.REQUIRE_BROWSER) throw new Error(`No Chromium was found. ${advice}`)
  process.stderr.write(
    `\nSKIPPED: this file's browser tests, because no Chromium was found. ${advice}\n`,
  )
}

/** A test that is skipped where there is no browser. */
export const browserTest = test.skipIf(!executablePath)

// One browser serves a file, and ends with it. So a file that imports this is tagged `isolated`.
let launching
afterAll(async () => (await launching)?.close())

/** A fresh tab. An uncaught error, a blocked load or a request to another host fails the test. */
export async function openPage(url, options = {}) {
  const browser = await (launching ??= chromium.launch({ executablePath }))
  const context = await browser.newContext({ reducedMotion: 'reduce', ...options })
  const page = await context.newPage()
  page.setDefaultTimeout(60_000)

  const faults = []
  page.on('pageerror', (error) => faults.push(error.message))
  page.on('dialog', (dialog) => (faults.push(dialog.message()), dialog.dismiss()))
  page.on(
    'console',
    (line) => /Content.Security.Policy/.test(line.text()) && faults.push(line.text()),
  )
  page.on('request', (request) => {
    if (new URL(request.url()).origin !== new URL(url).origin) faults.push(request.url())
  })
  onTestFinished(async () => {
    await context.close()
    expect(faults).toEqual([])
  })

  await page.goto(url)
  return page
}

/** The texts of whatever matches, for `expect.poll`. */
export const textsOf = (page, selector) => () => page.locator(selector).allInnerTexts()

export const press = (within, name) => within.getByRole('button', { name, exact: true }).click()

/**
 * Fails unless axe passes the page as it stands, in both colour schemes, and it fits a phone with no
 * sideways scroll. With `SCREENSHOTS` set to a folder, it also saves the four views there.
 */
export async function expectAccessible(page, name) {
  const { SCREENSHOTS } = process.env
  const wide = page.viewportSize()
  const views = [
    ['light', wide],
    ['dark', { width: 320, height: 640 }],
    ...(SCREENSHOTS
      ? [
          ['light', { width: 320, height: 640 }],
          ['dark', wide],
        ]
      : []),
  ]
  const faults = []
  for (const [colorScheme, size] of views) {
    const view = `${name}-${colorScheme}-${size.width}`
    await page.emulateMedia({ colorScheme })
    await page.setViewportSize(size)
    const { violations } = await new AxeBuilder({ page }).setLegacyMode().analyze()
    for (const { id, nodes } of violations)
      faults.push(...nodes.map(({ html, failureSummary }) => ({ view, id, html, failureSummary })))
    const overflows = await page
      .locator('html, main, dialog')
      .evaluateAll((all) => all.some((each) => each.scrollWidth > each.clientWidth))
    if (overflows) faults.push({ view, id: 'overflow' })
    if (SCREENSHOTS) await page.screenshot({ path: join(SCREENSHOTS, `${view}.png`) })
  }
  await page.emulateMedia({ colorScheme: null })
  await page.setViewportSize(wide)
  expect(faults).toEqual([])
}
