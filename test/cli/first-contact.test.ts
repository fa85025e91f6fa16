import { expect, test } from 'vitest'
import { call, systemOf } from '../entities/support.js'
import { startModelServer } from '../support/model-server/index.js'
import { never } from '../support/runtimes.js'
import { project, urlOf } from './support.js'

const DAY_LATER = `
  const Today = Date
  globalThis.Date = class extends Today {
    constructor(...given) { super(...(given.length > 0 ? given : [Today.now() + 86_400_000])) }
    static now() { return Today.now() + 86_400_000 }
  }`

test.each([
  ['the service', {}],
  ['a gateway that loses the beta header', { stripsBetas: true }],
])(
  'a chat with horton at %s survives memorize, a prompt edit, a compaction, a kill and midnight',
  async (_, service) => {
    const once = new Map([
      ['Remember', call('memorize', { text: 'Answer in German.', kind: 'rule' })],
      ['Long', { status: 400, message: 'prompt is too long: 1000001 tokens > 1000000 maximum' }],
      ['Count', { text: ['One', never] }],
    ])
    const model = await startModelServer(({ last }) => {
      const reply = once.get(last.text) ?? { text: `Reply to ${last.text.slice(0, 8)}` }
      once.delete(last.text)
      return { thinking: 'Hm.', ...reply }
    }, service)
    const folder = project({ 'AGENTS.md': 'Use tabs.', 'later.mjs': DAY_LATER })
    const start = (port, env = {}) =>
      folder.launch(['start', '--port', port], { env: { ...model.env, ...env } })
    const server = start('0')
    const url = await urlOf(server)
    const chat = async (text) =>
      (await folder.launch(['chat', '/horton/a', '--url', url], { input: text }).ended).stdout

    expect(await chat('Remember')).toMatch(/Hm\.[^]*memorize[^]*Reply to/)
    expect(await chat('After')).toContain('Reply to After')
    const [first, , afterMemorize] = model.requests
    expect(systemOf(afterMemorize)).toBe(systemOf(first))
    expect(afterMemorize.turns.at(-2).text).toContain('Answer in German.')
    expect(afterMemorize.dropped).toEqual([])
    expect(model.refusals.splice(0)).toHaveLength(service.stripsBetas ? 1 : 0)

    folder.save('AGENTS.md', 'Use spaces.')
    expect(await chat('Edited')).toContain('Reply to Edited')
    expect(await chat('Long')).toContain('Reply to Long')
    expect(model.requests.at(-1).turns[0].text).toMatch(/^\[(A summary|Earlier messages)/)

    const counting = folder.launch(['chat', '/horton/a', '--url', url], { input: 'Count' })
    await counting.printed(/One/)
    await server.kill()
    await urlOf(start(new URL(url).port, { NODE_OPTIONS: '--import ./later.mjs' }))
    const { stdout } = await counting.ended
    expect(stdout).toContain('Reply to Count')
    expect(stdout.match(/\(interrupted\)/g)).toHaveLength(1)

    expect(await chat('Next day')).toContain('Reply to Next day')
    const [yesterday, today] = model.requests.slice(-2)
    expect(systemOf(today)).toBe(systemOf(yesterday))
    expect(new Set(JSON.stringify(today.body).match(/Today is [\d-]+/g)).size).toBe(2)
    expect(today.dropped).toEqual(yesterday.dropped)

    const refusals = model.refusals.splice(0)
    expect(refusals.length > 0).toBe(service.stripsBetas === true)
    expect(refusals.filter((each) => !each.includes('a different conversation'))).toEqual([])
  },
)
