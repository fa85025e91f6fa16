// @module-tag isolated
import { expect, onTestFinished, test, vi } from 'vitest'
import { createAgentsClient } from 'wakelog/client'
import { clearOutbox, useChat } from 'wakelog/react'
import { startProxy } from '../support/proxy.js'
import { startServer } from '../support/runtimes.js'
import { mount } from './dom.js'
import { counter, probe, under } from './probe.js'

const URL = '/counter/a'
const { localStorage } = window

/** A server whose `/counter/a` anybody may use, behind a proxy that can go down. */
async function start(config = {}) {
  const server = await startServer({ counter }, config)
  await server.spawn(URL)
  const proxy = await startProxy(server.url)

  /** One load of a page. Closing it also cuts its client off, as a browser would. */
  function openTab(options = {}) {
    const tab = { isClosed: false, calls: 0, headers: {} }
    const client = createAgentsClient({
      baseUrl: proxy.url,
      async fetch(url, init) {
        if (tab.isClosed) return new Promise(() => {})
        tab.calls++
        const reply = await fetch(url, { ...init, headers: { ...init.headers, ...tab.headers } })
        return tab.isClosed ? new Promise(() => {}) : reply
      },
      ...options,
    })
    const { Probe, ...seen } = probe(() => useChat(URL))
    const page = mount(under(client, <Probe />))
    const close = () => ((tab.isClosed = true), page.render(null))
    onTestFinished(close)
    const live = () => expect.poll(() => seen.last()?.status).toBe('live')
    const hasRetried = () => expect.poll(() => tab.calls).toBeGreaterThan(tab.calls + 3)
    return Object.assign(tab, seen, { client, close, live, hasRetried })
  }

  return {
    server,
    openTab,
    goDown: () => ((proxy.isDown = true), proxy.cut()),
    comeBack: () => (proxy.isDown = false),
    inbox: async () =>
      ((await server.rows(URL, 'inbox')) ?? []).map((row) => `${row.sentBy}: ${row.payload.text}`),
    tokenOf: async (subject) =>
      (await server.createToken({ scopes: ['read', 'send'], subject })).token,
  }
}

const stored = () => Object.values(localStorage).join()

/** Sends while the server is away, and waits until the attempt has failed. */
async function sendInVain(tab, ...texts) {
  const sends = texts.map((text) => tab.last().send(text))
  await expect.poll(() => tab.last().sections.at(-texts.length)?.error).toContain('No server')
  return sends
}

test('messages outlive a reload and a long absence, and two tabs send each once and in order', async () => {
  const { openTab, goDown, comeBack, inbox } = await start()
  const first = openTab()
  await first.live()
  goDown()
  await sendInVain(first, 'one', 'two')
  first.close()

  const tabs = [openTab(), openTab()]
  for (const tab of tabs) await expect.poll(tab.said).toEqual(['one (pending)', 'two (pending)'])
  const sent = tabs[1].last().send('three')
  const now = vi.spyOn(Date, 'now').mockImplementation(() => new Date().getTime() + 3_600_000)
  onTestFinished(() => now.mockRestore())
  await tabs[1].hasRetried()
  expect(tabs[1].said()).toEqual(['one (pending)', 'two (pending)', 'three (pending)'])

  comeBack()
  await sent
  expect(await inbox()).toEqual(['operator: one', 'operator: two', 'operator: three'])
  for (const tab of tabs)
    await expect
      .poll(tab.said)
      .toEqual(['one (completed)', '1', 'two (completed)', '2', 'three (completed)', '3'])
  expect(stored()).not.toContain('payload')
})

test("a client's own retryMs still ends the trying, and an unsent message outlives a reload", async () => {
  const { openTab, goDown, comeBack, inbox } = await start()
  const first = openTab({ retryMs: 0 })
  await first.live()
  goDown()
  await expect(first.last().send('one')).rejects.toMatchObject({ code: 'SERVER_UNREACHABLE' })
  first.close()

  comeBack()
  const second = openTab()
  await second.live()
  await expect.poll(second.said).toEqual(['one (unsent)'])
  expect(await inbox()).toEqual([])
  await second.last().resend(second.last().sections[0].key)
  expect(await inbox()).toEqual(['operator: one'])
})

test('a message that has waited for over a day is shown and not sent, and rubbish is ignored', async () => {
  const { openTab, goDown, comeBack, inbox } = await start()
  const first = openTab()
  await first.live()
  goDown()
  await sendInVain(first, 'old')
  first.close()
  const [name, text] = Object.entries(localStorage).find(([name]) => name.includes(URL))
  localStorage.setItem(name, JSON.stringify({ ...JSON.parse(text), sentAt: 1000 }))
  for (const rubbish of ['{', 'null', '{"key":1}']) localStorage.setItem(name + rubbish, rubbish)

  comeBack()
  const second = openTab()
  await second.live()
  await second.last().send('new')
  await expect.poll(second.said).toEqual(['new (completed)', '1', 'old (unsent)'])
  expect(await inbox()).toEqual(['operator: new'])
})

test.each([
  ['full', () => vi.spyOn(window.Storage.prototype, 'setItem')],
  ['forbidden', () => vi.spyOn(window, 'localStorage', 'get')],
])(
  'with storage that is %s, messages are sent, and say that a reload would lose them',
  async (_, spy) => {
    const refusing = spy().mockImplementation(() => {
      throw new Error('Refused.')
    })
    onTestFinished(() => refusing.mockRestore())
    const { openTab, goDown, comeBack, inbox } = await start()
    const tab = openTab()
    await tab.live()
    goDown()
    const sends = await sendInVain(tab, 'one', 'two')
    expect(tab.last().sections).toMatchObject([{ isVolatile: true }, { isVolatile: true }])

    comeBack()
    await Promise.all(sends)
    expect(await inbox()).toEqual(['operator: one', 'operator: two'])
  },
)

test("one user's message is neither shown to nor sent by another, and goes with their next token", async () => {
  const { openTab, goDown, comeBack, inbox, tokenOf } = await start({ token: 'sesame' })
  const [token, renewed, bobs] = await Promise.all(['ann', 'ann', 'bob'].map(tokenOf))
  const ann = openTab({ token })
  await ann.live()
  goDown()
  await sendInVain(ann, 'private')
  ann.close()
  expect(stored()).not.toContain(token)

  const bob = openTab({ token: bobs })
  await bob.hasRetried()
  comeBack()
  await bob.live()
  await bob.last().send('mine')
  expect(JSON.stringify(bob.seen)).not.toContain('private')
  expect(await inbox()).toEqual(['bob: mine'])

  openTab({ token: renewed })
  await expect.poll(inbox).toEqual(['bob: mine', 'ann: private'])
})

test.each([
  ['another user signs in', 'bob', ['rejected', 'rejected'], []],
  ['the token is renewed', 'ann', ['fulfilled', 'fulfilled'], ['ann: one', 'ann: two']],
])('if %s under one client while messages wait', async (_, subject, statuses, expected) => {
  const { openTab, goDown, comeBack, inbox, tokenOf } = await start({ token: 'sesame' })
  let token = await tokenOf('ann')
  goDown()
  const tab = openTab({ token: () => token })
  await tab.hasRetried()
  const sends = await sendInVain(tab, 'one', 'two')

  token = await tokenOf(subject)
  // An attempt that has read the earlier token would rightly deliver the message as its author.
  await expect.poll(tab.said).toEqual([])
  await tab.hasRetried()
  comeBack()
  expect((await Promise.allSettled(sends)).map(({ status }) => status)).toEqual(statuses)
  expect(await inbox()).toEqual(expected)
  await expect.poll(() => tab.said().length).toBe(2 * expected.length)
})

test('a message waits for a token function that cannot reach its own server', async () => {
  const { openTab, inbox, tokenOf } = await start({ token: 'sesame' })
  let token = () => Promise.reject(new Error('No server for sign-ins.'))
  const tab = openTab({ token: () => token() })
  await expect.poll(tab.last).toBeDefined()
  const [sent] = await sendInVain(tab, 'one')
  expect(tab.last().sections).toMatchObject([{ status: 'pending', isVolatile: true }])

  const anns = await tokenOf('ann')
  token = async () => anns
  await sent
  expect(await inbox()).toEqual(['ann: one'])
})

test('with a cookie, a message is shown and sent only once the server has said whose that is', async () => {
  const auth = (request) => {
    const subject = request.headers.get('cookie')
    return subject && { workspace: 'default', scopes: ['read', 'send'], subject }
  }
  const { openTab, goDown, comeBack, inbox } = await start({ token: 'sesame', auth })
  const as = (cookie) => Object.assign(openTab(), { headers: { cookie } })
  const tab = as('ann')
  await tab.live()
  goDown()
  const [sent] = await sendInVain(tab, 'private')

  tab.headers = { cookie: 'bob' }
  const bob = as('bob')
  comeBack()
  await expect(sent).rejects.toThrow('sign-in changed')
  await bob.live()
  await bob.last().send('mine')
  expect(JSON.stringify(bob.seen)).not.toContain('private')

  as('ann')
  await expect.poll(inbox).toEqual(['bob: mine', 'ann: private'])
})

test('another server, workspace or named user has an outbox of its own', async () => {
  const { server, openTab, goDown, inbox } = await start()
  const first = openTab()
  await first.live()
  goDown()
  await sendInVain(first, 'private')
  first.close()

  const others = [{ baseUrl: server.url }, { workspace: 'other' }, { outbox: { user: 'bob' } }]
  const tabs = others.map(openTab)
  await Promise.all([tabs[0].live(), tabs[1].hasRetried(), tabs[2].hasRetried()])
  expect(tabs.map((tab) => tab.said())).toEqual([[], [], []])
  expect(await inbox()).toEqual([])
})

test('what is withdrawn, or cleared at sign-out, is sent by no tab', async () => {
  const { openTab, goDown, comeBack, inbox } = await start()
  const first = openTab()
  await first.live()
  goDown()
  const [one, two] = await sendInVain(first, 'one', 'two')
  const second = openTab()
  await expect.poll(second.said).toHaveLength(2)

  await first.last().withdraw(first.last().sections[0].key)
  await expect(one).rejects.toMatchObject({ code: 'CANCELLED' })
  clearOutbox(second.client)
  expect(stored()).toBe('')
  comeBack()
  await expect(two).rejects.toMatchObject({ code: 'CANCELLED' })
  await first.last().send('three')
  expect(await inbox()).toEqual(['operator: three'])
})

test('a client that does not persist writes nothing', async () => {
  const { openTab, goDown } = await start()
  const tab = openTab({ outbox: { persist: false } })
  await tab.live()
  goDown()
  await sendInVain(tab, 'one')
  expect(stored()).toBe('')
})
