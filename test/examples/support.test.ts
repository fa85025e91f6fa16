import { join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { createAgentsClient, entity, readTimeline } from 'wakelog/client'
import { createTestRuntime } from 'wakelog/testing'
import { createRegistry } from '../../examples/support/registry.js'
import { standInModel } from '../../examples/support/stand-ins/model.js'
import { openPayments } from '../../examples/support/stand-ins/payments.js'
import { auth } from '../../examples/support/stand-ins/sign-in.js'
import { scratchFolder } from '../support/folders.js'
import { KEY, startModelServer } from '../support/model-server/index.js'

async function openShop(model = { provider: standInModel(0) }) {
  const clear = vi.fn(async () => {})
  const payments = openPayments(join(scratchFolder(), 'ledger.json'), clear)
  const runtime = createTestRuntime(createRegistry(payments), {
    model,
    token: 'the-operator-of-this-test',
    strictReplay: true,
    auth,
  })
  onTestFinished(() => runtime.stop())

  const as = (token) =>
    createAgentsClient({
      baseUrl: runtime.baseUrl,
      token,
      fetch: (url, init) => runtime.fetch(String(url).slice(runtime.baseUrl.length), init),
    })
  const [customer, staff] = [as('customer-1'), as('staff')]

  return {
    runtime,
    payments,
    clear,
    as,
    customer,
    staff,
    say: async (text, url = '/support/a') =>
      (await customer.ask(url, { text }, { spawn: true })).text,
    send: (text, url = '/support/a') => customer.send(url, { text }, { spawn: true }),
    ledger: () =>
      payments.ledger().map(({ order, dollars, status }) => `${order} $${dollars} ${status}`),

    async answer(answer, by = staff) {
      const [request] = await by.requests()
      await by.answer(request.id, answer)
    },

    /** What the customer last read. */
    async told(url = '/support/a') {
      await runtime.settle()
      const view = await customer.observe(entity(url))
      const last = readTimeline(view).sections.at(-1)
      view.close()
      return last.error ?? last.items.at(-1).text
    },

    /** The next payment stays pending. `reached` resolves when it has been asked for. */
    stall: () =>
      new Promise((reached) =>
        clear.mockImplementationOnce(() => new Promise((finish) => reached(finish))),
      ),
  }
}

const paid = (dollars, order) => `I have paid $${dollars} back for order ${order}.`
const onlyOne = /an order gets only one/

test('a refund of up to $50 is paid at once, and a cent more waits for staff', async () => {
  const { say, ledger, staff } = await openShop()
  expect(await say('Refund $50 of the grinder')).toBe(paid(50, 1002))
  expect(await say('Refund $50.01 of the espresso machine')).toMatch(/with our staff/)
  expect(ledger()).toEqual(['1002 $50 paid'])
  expect(await staff.requests()).toMatchObject([{ payload: { args: { dollars: 50.01 } } }])
})

test('the chat goes on while a refund waits, through a crash, and the customer is told', async () => {
  const { say, ledger, runtime, answer, told } = await openShop()
  await say('The grinder arrived broken')
  await runtime.restart({ downtime: '2d' })
  expect(await say('Show my orders')).toMatch(/Burr grinder\*\*, \$240 \(order 1002\)/)
  expect(ledger()).toEqual([])

  await answer({ approved: true })
  expect(await told()).toBe(`Our staff have answered. ${paid(240, 1002)}`)
  expect(ledger()).toEqual(['1002 $240 paid'])
})

test('a denial pays nothing, and the customer hears the reason', async () => {
  const { say, ledger, answer, told } = await openShop()
  await say('Refund the grinder')
  await answer({ approved: false, reason: 'Please send it back first.' })
  expect(await told()).toMatch(/could not make that refund\. Please send it back first\./)
  expect(ledger()).toEqual([])
})

test('an order is not refunded again after a regenerate, in another chat, or after an erasure', async () => {
  const { say, send, told, ledger, customer } = await openShop()
  const { id } = await send('Refund the filters')
  expect(await told()).toBe(paid(12, 1001))

  await customer.send('/support/a', { text: 'Refund the filters' }, { replaces: id })
  expect(await told()).toMatch(onlyOne)
  expect(await say('Refund the filters', '/support/b')).toMatch(onlyOne)
  await customer.erase('customer-1')
  expect(await say('Refund the filters', '/support/c')).toMatch(onlyOne)
  expect(ledger()).toEqual(['1001 $12 paid'])
})

test('a refund cannot be split to stay under the sum, or exceed the price', async () => {
  const { say, ledger, staff } = await openShop()
  expect(await say('Refund $40 of the grinder')).toBe(paid(40, 1002))
  expect(await say('Refund $45 of the grinder')).toMatch(onlyOne)
  expect(await say('Refund $13 of the filters')).toMatch(/cost only \$12/)
  expect(await say('Refund $0 of the filters')).toMatch(/could not/)
  expect([ledger(), await staff.requests()]).toEqual([['1002 $40 paid'], []])
})

test('two chats that ask at the same moment are paid once, and both are answered', async () => {
  const { say, ledger } = await openShop()
  const replies = await Promise.all(
    ['a', 'b', 'c'].map((id) => say('Refund the filters', `/support/${id}`)),
  )
  expect(ledger()).toEqual(['1001 $12 paid'])
  const refused = expect.stringMatching(onlyOne)
  expect(replies.sort()).toEqual([refused, refused, paid(12, 1001)])
})

test('an order is paid once though staff approve it in two chats', async () => {
  const { say, ledger, answer, told } = await openShop()
  await say('Refund the grinder', '/support/a')
  await say('Refund the grinder', '/support/b')
  await answer({ approved: true })
  await answer({ approved: true })
  const replies = [await told('/support/a'), await told('/support/b')]
  expect(replies.filter((text) => onlyOne.test(text))).toHaveLength(1)
  expect(ledger()).toEqual(['1002 $240 paid'])
})

test("a customer reaches no other's orders or chats, and approves nothing", async () => {
  const { say, ledger, as, customer, staff } = await openShop()
  expect(await say('Show my orders')).not.toMatch(/200\d/)
  expect(await say('Refund $18 of order 2001')).toMatch(/no such order/)
  expect(await say('Refund $95 of order 2002')).toMatch(/no such order/)

  await say('Refund the grinder')
  const [{ id }, ...others] = await staff.requests()
  expect([others, await customer.requests()]).toEqual([[], []])
  await expect(customer.answer(id, { approved: true })).rejects.toMatchObject({
    code: 'FORBIDDEN',
  })

  const other = as('customer-2')
  expect((await other.list()).entities).toEqual([])
  await expect(other.get('/support/a')).rejects.toMatchObject({ code: 'ENTITY_NOT_FOUND' })
  await expect(as('customer-3').list()).rejects.toMatchObject({ code: 'UNAUTHORIZED' })
  expect(ledger()).toEqual([])
})

test('a refund over $500 takes a manager, also where staff edit the sum', async () => {
  const { say, ledger, answer, as, told } = await openShop()
  await say('Refund $501 of the espresso machine')
  const forbidden = { code: 'FORBIDDEN' }
  await expect(answer({ approved: true })).rejects.toMatchObject(forbidden)
  await answer({ approved: false })

  await say('Refund $500 of the espresso machine')
  const args = { order: '1003', dollars: 890, reason: 'All of it' }
  await expect(answer({ approved: true, args })).rejects.toMatchObject(forbidden)
  await answer({ approved: true, args }, as('manager'))
  await told()
  expect(ledger()).toEqual(['1003 $890 paid'])
})

test.each(['before', 'after'])('a crash %s the money has gone pays once', async (when) => {
  const { send, runtime, payments, stall, told } = await openShop()
  const { pay } = payments
  const reached =
    when === 'before'
      ? stall()
      : new Promise((resolve) =>
          vi
            .spyOn(payments, 'pay')
            .mockImplementationOnce((request) => pay(request).then(() => new Promise(resolve))),
        )
  await send('Refund the filters')
  await reached
  await runtime.restart()
  expect(await told()).toBe(paid(12, 1001))
  expect(payments.ledger()).toMatchObject([{ status: 'paid', requests: 2 }])
})

test.each([
  ['Stop', (customer) => customer.cancel('/support/a')],
  ['Deleting the chat', (customer) => customer.kill('/support/a', { purge: true })],
])('%s calls off a pending payment, and frees the order', async (_, stop) => {
  const { send, say, runtime, stall, ledger, customer } = await openShop()
  const reached = stall()
  await send('Refund the filters')
  const finish = await reached
  await stop(customer)
  await expect.poll(ledger).toEqual(['1001 $12 cancelled'])
  finish()
  await runtime.settle()
  expect(await say('Refund the filters', '/support/b')).toBe(paid(12, 1001))
  expect(ledger()).toEqual(['1001 $12 cancelled', '1001 $12 paid'])
})

test('a Stop that comes too late leaves the order refunded', async () => {
  const { send, say, payments, ledger, customer } = await openShop()
  const { pay } = payments
  vi.spyOn(payments, 'pay').mockImplementationOnce((request) =>
    pay(request).then(() => new Promise(() => {})),
  )
  await send('Refund the filters')
  await expect.poll(ledger).toEqual(['1001 $12 paid'])
  await customer.cancel('/support/a')
  expect(await say('Refund the filters')).toMatch(onlyOne)
  expect(ledger()).toEqual(['1001 $12 paid'])
})

test('a provider that keeps failing leaves the order free', async () => {
  const { send, say, runtime, clear, told, payments } = await openShop()
  clear.mockRejectedValue(new Error('The bank is away.'))
  await send('Refund the filters')
  await runtime.advance('1m')
  expect(await told()).toMatch(/could not make that refund/)
  expect(payments.ledger()).toMatchObject([{ status: 'cancelled', requests: 5 }])

  clear.mockResolvedValue()
  expect(await say('Refund the filters')).toBe(paid(12, 1001))
})

test('a payment that went through counts as paid, though every answer of the provider is lost', async () => {
  const { send, runtime, payments, told, ledger } = await openShop()
  const { pay } = payments
  vi.spyOn(payments, 'pay').mockImplementation((request) =>
    pay(request).then(() => Promise.reject(new Error('The connection was reset.'))),
  )
  await send('Refund the filters')
  await runtime.advance('1m')
  expect([await told(), ledger()]).toEqual([paid(12, 1001), ['1001 $12 paid']])
})

test('the provider is given one payment at a time, over all customers', async () => {
  const { send, as, runtime, stall, ledger } = await openShop()
  const reached = stall()
  await send('Refund the filters')
  const finish = await reached
  await as('customer-2').send('/support/b', { text: 'Refund the jug' }, { spawn: true })
  const limitedBy = async () => (await runtime.get('/support/b')).limitedBy
  await expect.poll(limitedBy).toMatchObject([{ key: 'payments' }])
  expect(ledger()).toEqual(['1001 $12 pending'])

  finish()
  await runtime.settle()
  expect(ledger()).toEqual(['1001 $12 paid', '2001 $18 paid'])
})

test.each([
  ['ANTHROPIC', ''],
  ['OPENAI', '/v1'],
])('with %s_API_KEY set, that service holds the conversation', async (service, path) => {
  const args = { order: '1002', dollars: 240, reason: 'Broken' }
  const model = await startModelServer([{ calls: [{ name: 'refund', args }] }, 'Asked.', 'Paid.'])
  onTestFinished(() => void vi.unstubAllEnvs())
  vi.stubEnv(`${service}_API_KEY`, KEY)
  vi.stubEnv(`${service}_BASE_URL`, model.url + path)
  const file = `../../examples/support/agents.config.ts?${service}`
  const { say, answer, told, ledger } = await openShop((await import(file)).default.model)

  expect(await say('The grinder arrived broken')).toBe('Asked.')
  await answer({ approved: true })
  expect([await told(), ledger()]).toEqual(['Paid.', ['1002 $240 paid']])
})
