// From a model's token to an observer: 200 agents at 50 tokens a second, each with 5 observers.
import { createAgentsClient } from 'wakelog/client'
import { percentile } from '../support/load.js'
import { end, startWakelog } from '../support/processes.js'

const AGENTS = 200
const OBSERVERS = 1000
const SECONDS = 15
const WARM_UP_MS = 4000

export async function streaming() {
  const { url: baseUrl, child } = await startWakelog()
  const client = createAgentsClient({ baseUrl })
  const urls = Array.from({ length: AGENTS }, (_, id) => `/talker/${id}`)
  for (const url of urls) await client.spawn(url)

  const delays = []
  let [words, ready, from] = [0, 0, Infinity]
  const allReady = new Promise((resolve) =>
    setInterval(() => ready === OBSERVERS && resolve(), 50).unref(),
  )

  // Each observer has a socket of its own, as each has a browser.
  async function observe(_, number) {
    let isFirst = true
    for await (const { events } of createAgentsClient({ baseUrl }).events(urls[number % AGENTS])) {
      if (isFirst) ready++
      isFirst = false
      const now = Date.now()
      for (const { type, value } of events) {
        if (type === 'run' && value.status !== 'started') return
        for (const said of type === 'text_delta' ? value.delta.trim().split(' ') : []) {
          words++
          if (now > from) delays.push(now - Number(said))
        }
      }
    }
  }
  const observers = Promise.all(Array.from({ length: OBSERVERS }, observe))
  await allReady
  from = Date.now() + WARM_UP_MS
  for (const url of urls) await client.send(url, { seconds: SECONDS })
  await observers
  await end(child)

  if (words !== OBSERVERS * SECONDS * 50) throw new Error(`The observers saw ${words} tokens.`)
  return {
    'token to observer': {
      'median ms': percentile(delays, 0.5),
      'p99 ms': percentile(delays, 0.99),
    },
  }
}
