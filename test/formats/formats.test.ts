/** The promise on data: what any released version stored opens whole, and its work goes on. */
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { describe, expect, onTestFinished, test } from 'vitest'
import { createAgentsClient, entities } from 'wakelog'
import { restoreBackup } from '../../runtime/features/backup/copying.js'
import { FORMAT } from '../../runtime/features/backup/format.js'
import { placeAt } from '../../runtime/features/backup/places.js'
import { openStore } from '../../runtime/store/open.js'
import { migrations } from '../../runtime/store/postgres/migrations.js'
import { testRuntimeOn } from '../../runtime/testing/test-runtime.js'
import { eachStore } from '../support/each-store.js'
import { bytesIn, root, scratchFolder } from '../support/folders.js'
import { newDatabase } from '../support/postgres.js'
import { startServer } from '../support/runtimes.js'
import { createApp, look, NOW, OWNER, postNews } from './app.js'
import { loadPostgres, loadSqlite, openFile, postgresSchema, sqliteSchema } from './dumps.js'

const stored = join(root, 'test/formats/stored')
const formats = readdirSync(stored).map(Number)

test('the current format has fixtures, and so has each before it', () => {
  const wanted = Array.from({ length: FORMAT }, (_, index) => index + 1)
  expect(new Set(formats), 'Run "npm run fixtures"').toEqual(new Set(wanted))
  expect(migrations).toHaveLength(FORMAT)
})

describe.each(formats)('format %i', (format) => {
  const read = (name) => readFileSync(join(stored, String(format), name), 'utf8')

  async function restore(place) {
    const file = join(scratchFolder(), 'backup.gz')
    writeFileSync(file, gzipSync(read('backup.jsonl')))
    await restoreBackup(await placeAt(file), () => openStore(place))
  }

  test('no migration up to it has changed', async () => {
    const [old, fresh] = [scratchFolder(), scratchFolder()]
    loadSqlite(old, read('sqlite.sql'))
    const schemas = []
    for (const dataDir of [old, fresh]) {
      await (await openStore({ dataDir })).close()
      const database = openFile(dataDir)
      // A file that has been rewritten lists its indexes last.
      schemas.push(new Set(sqliteSchema(database)))
      database.close()
    }
    expect(schemas[0]).toEqual(schemas[1])
    expect(read('postgres.sql')).toContain(`${postgresSchema(format)}\nDELETE`)
  })

  test('a first key encrypts the secrets that it holds, and their work still ends', async () => {
    const dataDir = scratchFolder()
    loadSqlite(dataDir, read('sqlite.sql'))
    expect(bytesIn(dataDir)).toContain('"key":"hush"')
    const { registry } = createApp({ isMended: true })
    const server = await startServer({}, { registry, dataDir, secretKeys: ['ab'.repeat(32)] })
    expect(bytesIn(dataDir)).not.toContain('"key":"hush"')

    const [{ id }] = await server.requests({ entity: '/asker/child' })
    await server.answer(id, { result: 'this' })
    const results = async () => JSON.stringify(await server.rows('/asker/child', 'outcomes'))
    await expect.poll(results).toContain('"this","hush"')
  })

  eachStore([
    ['a data folder', 'sqlite', false, ({ dataDir }) => loadSqlite(dataDir, read('sqlite.sql'))],
    [
      'a schema',
      'postgres',
      true,
      (place) => loadPostgres(place.databaseUrl, read('postgres.sql')),
    ],
    ['a backup in SQLite', 'sqlite', false, restore],
    ['a backup in Postgres', 'sqlite', true, restore],
  ])('%s opens whole, and its work ends with no step repeated', async (_, from, isShared, load) => {
    const place = { dataDir: scratchFolder(), databaseUrl: isShared ? newDatabase() : undefined }
    await load(place)
    const { registry, done } = createApp({ isMended: true })
    const store = await openStore(place)
    const timers = await store.timers(100)
    expect(timers).not.toEqual([])
    expect(await store.timers(100, 'default')).toEqual(timers)

    const runtime = testRuntimeOn(store, registry, { now: NOW, token: 'operator' })
    onTestFinished(() => runtime.stop())
    await runtime.settle()

    const { token, seen } = JSON.parse(read(`${from}.json`))
    const now = await look(runtime)
    expect(now).toMatchObject(seen)
    expect(Object.keys(now.entities).sort()).toEqual(Object.keys(seen.entities).sort())
    expect(done).toEqual([])
    expect((await runtime.failures()).failures).toMatchObject([
      { entityUrl: '/faulty/a', id: 'first', retryable: true },
    ])

    const red = await runtime.observe(entities({ tags: { team: 'red' } }))
    onTestFinished(() => red.close())
    expect(red.collections.members.toArray).toMatchObject([{ url: '/counter/a' }])
    await runtime.setTag('/sleeper/a', 'team', 'red')
    await expect.poll(() => red.collections.members.size).toBe(2)

    await expectWorkToEnd(runtime)
    expect(done.toSorted()).toEqual(['model call 3', 'pay', 'ship'])

    // The token leads to its own workspace, where the same URL is another entity.
    const tenant = createAgentsClient({ baseUrl: '', token, fetch: runtime.fetch })
    expect((await tenant.ask('/counter/a')).result).toBe(2)

    // Format 1 has no owners.
    const urls = async (filter?) => (await runtime.list(filter)).entities.map(({ url }) => url)
    const [all, owned] = [await urls(), await urls({ owner: OWNER.subject })]
    expect(owned).toEqual(format === 1 ? [] : ['/counter/owned'])
    await runtime.erase(OWNER.subject)
    expect(await urls()).toEqual(all.filter((url) => !owned.includes(url)))
  })
})

async function expectWorkToEnd(runtime) {
  const outcome = (url, id = 'first') => runtime.outcome(url, id, { timeout: 0 })
  const result = async (url, id?) => (await outcome(url, id)).result

  // A key that was used gives its first outcome, and a stopped entity stays so.
  expect((await runtime.ask('/counter/a', '', { idempotencyKey: 'two' })).result).toBe(2)
  await expect(runtime.send('/counter/stopped')).rejects.toMatchObject({ code: 'ENTITY_STOPPED' })

  for (const { id, kind } of await runtime.requests())
    await runtime.answer(id, kind === 'approval' ? { approved: true } : { result: 'This one.' })
  await runtime.resume('/counter/paused')
  await runtime.retry('/faulty/a')
  await postNews(runtime, 'POST', { title: 'More' })
  await runtime.advance('59m')

  expect(JSON.parse((await result('/parent/a'))[0])).toEqual([
    'draft at /asker/child',
    'This one.',
    'hush',
  ])
  expect(await outcome('/agent/a')).toMatchObject({
    status: 'completed',
    text: '{"name":"look","args":{"cents":5}} {"name":"pay","args":{"cents":5}}',
  })
  expect(await result('/counter/paused', 'queued')).toBe(2)
  expect(await result('/faulty/a')).toBe('reserve at /faulty/a')
  expect((await outcome('/sleeper/a')).status).toBe('waiting')

  await runtime.advance('8h')
  expect(await result('/sleeper/a')).toEqual(['charge at /sleeper/a', 'ship at /sleeper/a'])
  expect(await result('/counter/a', 'later')).toBe(5)
  const { rows } = await runtime.state('/watcher/a')
  expect(rows.map(({ key }) => key).sort()).toEqual([
    '/counter/a',
    'shared:board',
    'stream:news',
    'tick',
  ])
}
