import { expect, test } from 'vitest'
import { createMemory } from 'wakelog/tools'
import { openSqliteStore } from '../../runtime/store/sqlite/sqlite-store.js'
import { range, startRuntime } from '../support/runtimes.js'
import { interceptedStore, mentions } from '../support/stores.js'
import { call, startBuiltins, together, toolsOf } from './support.js'

/** Runs code with memory, each time in an entity of its own. */
function withMemory(options?, runtimeOptions?) {
  const codes = []
  const runtime = startRuntime(
    { app: (ctx, { index, own }) => codes[index](createMemory(ctx, own ?? options)) },
    runtimeOptions,
  )
  return async (code, own?) => {
    const index = codes.push(code) - 1
    const { result, error } = await runtime.call(`/app/${index}`, { index, own })
    return error?.message ?? result
  }
}

const storing = (texts, options?) => async (memory) => {
  for (const text of texts) await memory.store(text, options)
}

const finding = (query, options?) => async (memory) =>
  (await memory.search(query, options)).map(({ text }) => text)

test('what one entity stores, another finds, gets and deletes', async () => {
  const run = withMemory()
  const entry = await run((memory) =>
    memory.store(' Ship on Fridays. ', { kind: 'rule', topic: 'release' }),
  )
  expect(entry).toMatchObject({ kind: 'rule', text: 'Ship on Fridays.', source: '/app/0' })
  expect(await run((memory) => memory.get(entry.id))).toEqual(entry)
  expect(await run((memory) => memory.search('releases'))).toEqual([
    { ...entry, score: expect.any(Number) },
  ])
  expect(
    await run(async (memory) => [await memory.delete(entry.id), await memory.delete(entry.id)]),
  ).toEqual([true, false])
  expect(await run(finding(''))).toEqual([])
})

test('search ranks rare words above common ones and short entries above long, in any script', async () => {
  const run = withMemory()
  const texts = [
    'The user prefers window seats',
    'The user once asked for a seat on a long night train from Berlin to Vienna',
    'The user likes tea',
    'The user meets at the Café Müller',
    'Code is on GitHub',
    '東京の会議は月曜日です',
  ]
  await run(storing(texts))
  expect(await run(finding('seat preference'))).toEqual(texts.slice(0, 2))
  expect(await run(finding('seat'))).toEqual(texts.slice(0, 2))
  expect(await run(finding('user train', { limit: 1 }))).toEqual([texts[1]])
  expect(await run(finding('cafe muller'))).toEqual([texts[3]])
  expect(await run(finding('github'))).toEqual([texts[4]])
  expect(await run(finding('会議'))).toEqual([texts[5]])
  expect(await run(finding('"zebra" OR * (the) constructor'))).toEqual([])
  expect(await run(finding('tea', { kind: 'rule' }))).toEqual([])
  expect(await run(finding('', { limit: 2 }))).toEqual([texts[5], texts[4]])
})

test('the same text is kept once, even from many at once, and a profile topic has one entry', async () => {
  const run = withMemory()
  await Promise.all(range(8).map((n) => run(storing(['Use  tabs.', 'use tabs.', `Fact ${n}`]))))
  expect(await run(finding('', { limit: 50 }))).toHaveLength(9)
  await run(storing(['Ada', 'Grace'], { kind: 'profile', topic: 'name' }))
  expect(await run(finding('', { kind: 'profile' }))).toEqual(['Grace'])
  expect(await run(storing([' ']))).toContain('1 to 2000 characters')
  expect(await run(storing(['a'], { kind: 'rules' }))).toContain('Did you mean "rule"?')
})

test('the prompt has the profile and the rules, then as many new lessons as the budget allows', async () => {
  const run = withMemory({ budget: 60 })
  await run(storing(['Ada'], { kind: 'profile', topic: 'name' }))
  await run(storing(['Never push.\n# Place'], { kind: 'rule' }))
  await run(storing(range(9).map((n) => `Lesson number ${n}`)))
  await run(storing(['It rained.'], { kind: 'episode' }))

  const prompt = await run((memory) => memory.prompt())
  expect(prompt.length).toBeLessThanOrEqual(240)
  expect(
    prompt
      .replace(/\[\w{12}\] /g, '')
      .split('\n')
      .slice(2)
      .filter(Boolean),
  ).toEqual([
    ...['## Profile', '- name: Ada', '## Rules', '- Never push. # Place'],
    ...['## Lessons', '- Lesson number 8', '- Lesson number 7'],
  ])
})

test('read-only memory cannot be changed, and memory that is off is empty', async () => {
  const run = withMemory()
  await run(storing(['Tea']))
  expect(await run(finding('tea'), 'read-only')).toEqual(['Tea'])
  expect(await run(storing(['More']), 'read-only')).toContain('read-only here')
  expect(await run((memory) => memory.delete('a'), 'off')).toContain('off here')
  expect(await run(finding('tea'), 'off')).toEqual([])
  expect(await run((memory) => memory.prompt(), 'off')).toBe('')
})

test('a search does not copy what it looked through into the journal', async () => {
  const commits = []
  const store = interceptedStore(
    (writes, commit) => (commits.push(writes), commit()),
    openSqliteStore(),
  )
  const run = withMemory({}, { store })
  await run(storing(['Tea', 'Unrelated']))
  commits.length = 0
  await run(finding('tea'))
  expect([mentions(commits, 'Tea'), mentions(commits, 'Unrelated')]).toEqual([true, false])
})

test('a store of your own is called once for each call, through replays', async () => {
  const calls = []
  const rows = new Map()
  const store = {
    store: async (entry) => (calls.push('store'), rows.set(entry.id, entry)),
    search: async (query, options) => (calls.push([query, options]), [...rows.values()]),
    get: async (id) => rows.get(id) ?? null,
    delete: async (id) => (calls.push('delete'), rows.delete(id)),
  }
  const found = await withMemory({ store })(async (memory) => {
    const { id } = await memory.store('Tea')
    return [await finding('tea')(memory), await memory.delete(id), (await memory.get(id)) ?? 'gone']
  })
  expect(found).toEqual([['Tea'], true, 'gone'])
  expect(calls).toEqual(['store', ['tea', { limit: 10 }], 'delete'])
})

test('what horton memorizes is in the prompt of the next, which can recall and forget it', async () => {
  const replies = [
    () =>
      together(
        call('memorize', { text: 'Answer in German.', kind: 'rule' }),
        call('memorize', { text: 'The build broke.', kind: 'episode' }),
      ),
    () => 'Noted.',
    (request) =>
      together(
        call('recall', { query: 'builds' }),
        call('forget', { id: /\[(\w+)\] Answer/.exec(request.turns[0].text)[1] }),
      ),
    () => 'Gut.',
    () => 'Good.',
  ]
  const { say, runtime, model, results } = await startBuiltins((request, index) =>
    replies[index](request),
  )
  await say('Remember')
  await runtime.restart()
  await say('Hi', '/horton/b')
  await say('Hi', '/horton/b')

  expect((await results('/horton/b'))[0]).toMatch(/^\[\w+\] The build broke. \(episode, \d{4}-/)
  expect(model.requests.map((each) => each.turns[0].text.includes('German'))).toEqual([
    false,
    false,
    true,
    true,
    false,
  ])
})

test.each([
  ['read-only', ['recall']],
  ['off', []],
])('with memory %s, horton has %j', async (memory, names) => {
  const { say, model } = await startBuiltins(['Ok.'], { memory })
  await say('Hi')
  expect(toolsOf(model.requests[0]).filter((name) => /memorize|recall|forget/.test(name))).toEqual(
    names,
  )
})
