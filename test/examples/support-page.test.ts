// @module-tag system
// @module-tag isolated
import { existsSync, readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'vitest'
import manifest from '../../package.json' with { type: 'json' }
import { browserTest, expectAccessible, openPage, press, textsOf } from '../support/browser.js'
import { root, scratchFolder } from '../support/folders.js'
import { launch } from '../support/processes.js'

/** What `npm run example:support` runs once it has built, with its data in a folder of its own. */
async function openShop() {
  const [, program, script] = /&& (\S+) (\S+)$/.exec(manifest.scripts['example:support'])
  const args = [join(root, 'node_modules/.bin', program), join(root, script)]
  const cwd = scratchFolder()
  const file = join(cwd, '.agents/support/ledger.json')
  const shop = {
    url: undefined,
    process: undefined,
    ledger: () => (existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')) : []),
    wipe: () => rmSync(join(cwd, '.agents/support'), { recursive: true }),
    async start() {
      const env = { PORT: shop.url ? new URL(shop.url).port : '0' }
      shop.process = launch(process.execPath, args, { cwd, env })
      const [, url, pid] = await shop.process.printed(/The shop +(\S+)[^]*kill -9 (\d+)\n/)
      expect(Number(pid)).toBe(shop.process.child.pid)
      shop.url = url
    },
    kill: () => shop.process.kill('SIGKILL'),
    async signIn(account) {
      const page = await openPage(shop.url)
      await page.getByRole('link', { name: account }).click()
      return page
    },
  }
  await shop.start()
  return shop
}

async function say(page, text) {
  await page.getByLabel('Message', { exact: true }).fill(text)
  await page.keyboard.press('Enter')
}

const shown = (page, text) => page.getByText(text).first().waitFor()
const replies = (page) => textsOf(page, '.agent_response .markdown')

browserTest(
  'a refund waits for staff while the chat goes on, and is paid once through two kills',
  async () => {
    const shop = await openShop()
    expect(new URL(shop.url).hostname).toBe('127.0.0.1')
    const door = await openPage(shop.url)
    await shown(door, 'This sign-in is a stand-in')
    await expectAccessible(door, 'shop-sign-in')

    const customer = await shop.signIn('customer-1')
    await shown(customer, 'How can we help?')
    await expectAccessible(customer, 'new-chat')
    await say(customer, 'The grinder arrived broken')
    await shown(customer, 'anything else meanwhile?')
    await shop.process.printed(/A refund for customer-1 waits for staff/)
    expect(await customer.getByRole('button', { name: 'Approve' }).count()).toBe(0)

    await say(customer, 'What is your policy?')
    await shown(customer, 'Each order can be')
    await shop.kill()
    await shown(customer, 'The server is away')
    expect((await replies(customer)()).at(-1)).not.toMatch(/show it\.$/)
    await say(customer, 'Thanks')
    await shown(customer, 'Not sent yet')
    await expectAccessible(customer, 'shop-away')

    await shop.start()
    await shown(customer, 'You are welcome.')
    expect(shop.ledger()).toEqual([])

    const staff = await shop.signIn('staff')
    await shown(staff, 'From customer-1')
    await shown(staff, 'No payments so far.')
    await expectAccessible(staff, 'desk')
    await staff.getByRole('button', { name: 'Approve' }).dblclick()
    await expect.poll(shop.ledger).toHaveLength(1)
    await shop.kill()
    expect(shop.ledger()).toMatchObject([{ status: 'pending' }])
    await shown(staff, 'The server is away')
    await shown(staff, 'Waiting for the ledger')
    await expectAccessible(staff, 'desk-away')

    await shop.start()
    await expect
      .poll(replies(customer), { timeout: 60_000 })
      .toEqual([
        expect.stringMatching(/^That refund is with our staff/),
        expect.stringMatching(/^Each order can be .* show it\.$/),
        'You are welcome.',
        'Our staff have answered. I have paid $240 back for order 1002.',
      ])
    expect(shop.ledger()).toMatchObject([
      { order: '1002', dollars: 240, status: 'paid', requests: 2 },
    ])
    await expect.poll(textsOf(staff, 'td')).toEqual(['1002', '$240', 'paid', '2'])
    await shown(staff, 'Approved by staff')
    expect(shop.process.output.stderr).not.toMatch(/"level":"(warn|error)"/)
    await expectAccessible(customer, 'chat-paid')
    await expectAccessible(staff, 'desk-paid')

    const other = await shop.signIn('customer-2')
    await other.goto(customer.url().replace('customer-1', 'customer-2'))
    await shown(other, 'How can we help?')
    expect(await other.locator('body').innerText()).not.toMatch(/grinder/)
  },
  300_000,
)

browserTest(
  'at the desk no button moves, a refusal is shown, and wiped data leaves the pages',
  async () => {
    const shop = await openShop()
    const customer = await shop.signIn('customer-1')
    await say(customer, 'Refund the espresso machine')
    await shown(customer, 'anything else meanwhile?')
    await press(customer, 'New chat')
    await say(customer, 'Refund the grinder')

    const staff = await shop.signIn('staff')
    const [machine, grinder] = [staff.getByLabel('Order 1003'), staff.getByLabel('Order 1002')]
    const place = () => grinder.getByRole('button', { name: 'Approve' }).boundingBox()
    const before = await place()
    await press(machine, 'Approve')
    await shown(machine, 'That takes a manager.')
    await expectAccessible(staff, 'desk-refused')
    expect(await place()).toEqual(before)
    await machine.getByRole('button', { name: 'Deny' }).dblclick()
    await shown(machine, 'Denied by staff')
    expect(await staff.locator(':focus').getAttribute('aria-label')).toBe('Order 1003')
    expect(await place()).toEqual(before)

    await customer.getByRole('combobox').selectOption({ label: 'Refund the espresso machine' })
    await customer.reload()
    await shown(customer, 'I could not make that refund.')
    expect(shop.ledger()).toEqual([])

    await shop.kill()
    shop.wipe()
    await shop.start()
    await shown(customer, 'How can we help?')
    await shown(staff, 'None so far.')
  },
  300_000,
)
