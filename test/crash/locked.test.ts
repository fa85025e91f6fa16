import { join } from 'node:path'
import { expect, test } from 'vitest'
import { agentType } from '../support/agents.js'
import { launch } from '../support/processes.js'
import { gate, range, startServer } from '../support/runtimes.js'

const HOLD_THE_LOCK = `
  const database = new (require('better-sqlite3'))(process.argv[1], { timeout: 60_000 })
  database.exec('BEGIN IMMEDIATE')
  console.log('locked')
  setTimeout(() => database.exec('COMMIT'), 2000)
`

test('50 replies stream on while another process holds the write lock for 2 s', async () => {
  const middle = gate()
  let begun = 0
  async function* stream() {
    for (const chunk of range(20)) {
      if (chunk === 10) await (begun++, middle.pass())
      yield { type: 'text', text: `${chunk} ` }
    }
    yield { type: 'finish', reason: 'stop' }
  }
  const server = await startServer({
    agent: agentType({ systemPrompt: 'Count.', provider: { stream } }),
  })
  const urls = range(50).map((n) => `/agent/${n}`)
  await Promise.all(urls.map((url) => server.post(url, 'Go')))
  await expect.poll(() => begun).toBe(50)

  const other = launch(process.execPath, ['-e', HOLD_THE_LOCK, join(server.dataDir, 'wakelog.db')])
  await other.printed(/locked/)
  middle.open()
  await Promise.all(urls.map((url) => server.call(url, 'Again')))
  expect((await other.ended).code).toBe(0)

  await server.restart()
  const whole = `${range(20).join(' ')} `
  for (const url of urls) {
    const { runs, textDeltas } = await server.state(url)
    expect(runs).toMatchObject([{ status: 'completed' }, { status: 'completed' }])
    expect(textDeltas.map(({ delta }) => delta).join('')).toBe(whole + whole)
  }
})
