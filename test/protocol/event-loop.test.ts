import { once } from 'node:events'
import { connect } from 'node:net'
import { expect, onTestFinished, test } from 'vitest'
import { listen } from '../../runtime/http/listener.js'
import { nextTurn, standBack } from '../../support/event-loop.js'
import { range } from '../support/runtimes.js'

function compute(milliseconds) {
  for (const until = performance.now() + milliseconds; performance.now() < until;);
}

test('a caller behind many new connections does not wait a long turn for each', async () => {
  let [turns, servedAt] = [0, undefined]
  const fetch = () => ((servedAt = turns), new Response())
  const server = await listen(fetch, { host: '127.0.0.1', port: 0, ownsProcess: false })
  const sockets = range(100).map(() => connect(Number(new URL(server.url).port), '127.0.0.1'))
  onTestFinished(() => (sockets.forEach((each) => each.destroy()), server.close()))
  sockets.at(-1).write('GET / HTTP/1.1\r\nHost: localhost\r\n\r\n')

  const answered = once(sockets.at(-1), 'data')
  for (; servedAt === undefined; turns++) await nextTurn().then(() => compute(2))
  await answered
  expect(servedAt).toBeLessThan(50)
})

test('between two long pieces of bulk work, whoever they are of, the loop has time to spare', async () => {
  const seen = []
  async function work() {
    for (let n = 0; n < 3; n++) {
      await standBack()
      seen.push('piece')
      compute(30)
      setTimeout(() => seen.push('rest'), 2)
    }
  }
  await Promise.all([work(), work()])
  expect(seen.join(' ')).toBe(Array(6).fill('piece').join(' rest '))
})
