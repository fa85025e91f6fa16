import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import Database from 'better-sqlite3'
import { describe, expect, onTestFinished, test } from 'vitest'
import { checkPairing, openFolder } from '../../../runtime/store/sqlite/files.js'
import { migrate, migrations } from '../../../runtime/store/sqlite/migrations.js'
import { openSqliteStore } from '../../../runtime/store/sqlite/sqlite-store.js'
import { scratchFolder } from '../../support/folders.js'
import { addEntity, storeContract, write } from './contract.js'

function open(folder = scratchFolder()) {
  const store = openSqliteStore(folder)
  onTestFinished(() => store.close())
  return store
}

describe('the contract', () => storeContract(open))

test("SQLite's own error in a read is a failure of the store", async () => {
  const folder = scratchFolder()
  const store = open(folder)
  new Database(join(folder, 'wakelog.db')).exec('DROP TABLE journal; DROP TABLE chunks').close()
  for (const read of [() => store.rows('journal', 1), () => store.chunks(1, 0, 1)])
    await expect(read()).rejects.toMatchObject({ code: 'STORE_FAILED' })
})

test('every commit is synced to a write-ahead log', () => {
  const { database, close } = openFolder(scratchFolder())
  expect(database.pragma('journal_mode', { simple: true })).toBe('wal')
  expect(database.pragma('synchronous', { simple: true })).toBe(2)
  close()
})

test('a folder has one owner at a time', async () => {
  const folder = scratchFolder()
  const first = open(folder)
  expect(() => open(folder)).toThrow(/in use by another process/)

  await first.close()
  expect(await open(folder).runnable()).toEqual([])
})

test('the id of an erased stream is not used again after a restart', async () => {
  const folder = scratchFolder()
  const store = open(folder)
  const { id } = await addEntity(store, '/a/1')
  await write(store, { erased: [id] })
  await store.close()

  expect((await addEntity(open(folder), '/a/1')).id).toBeGreaterThan(id)
})

test.each([
  ['from a newer version', 'PRAGMA user_version = 99', 'DATA_TOO_NEW'],
  ['of another program', 'CREATE TABLE theirs (a)', 'DATA_UNREADABLE'],
])('a database %s is refused untouched', (_, sql, code) => {
  const folder = scratchFolder()
  const file = join(folder, 'wakelog.db')
  new Database(file).exec(sql).close()
  const before = readFileSync(file)

  expect(() => open(folder)).toThrow(expect.objectContaining({ code }))
  expect(readFileSync(file)).toEqual(before)
})

test('a file that is no database is named', () => {
  const folder = scratchFolder()
  writeFileSync(join(folder, 'wakelog.db'), 'This is some text, and long enough to be a header.')
  expect(() => open(folder)).toThrow(/Cannot open the data folder .* not a database/)
})

test('migrations keep the data, and one that fails changes nothing', async () => {
  const folder = scratchFolder()
  const store = open(folder)
  await addEntity(store, '/a/1')
  await store.close()

  const database = new Database(join(folder, 'wakelog.db'))
  const next = [...migrations, 'ALTER TABLE streams ADD COLUMN extra TEXT']
  expect(() => migrate(database, 'file', [...next, 'NONSENSE'])).toThrow()
  expect(database.pragma('user_version', { simple: true })).toBe(migrations.length)

  migrate(database, 'file', next)
  expect(database.prepare('SELECT path, extra FROM streams').all()).toEqual([
    { path: '/a/1', extra: null },
  ])
  database.close()
})

test('a write waits while another connection holds the lock', async () => {
  const folder = scratchFolder()
  const store = open(folder)
  const other = new Database(join(folder, 'wakelog.db')).exec('BEGIN IMMEDIATE')
  const adding = addEntity(store, '/a/1')
  await new Promise(setImmediate)
  expect(await store.streamAt({ workspace: 'default', path: '/a/1' })).toBeUndefined()

  other.exec('COMMIT').close()
  expect(await store.streamAt(await adding)).toMatchObject({ path: '/a/1' })
})

test('a driver that would crash this Node is refused before it loads', () => {
  expect(() => checkPairing('13.0.1', '20.20.2')).toThrow(/better-sqlite3@12/)
  expect(() => checkPairing('13.0.1', '22.1.0')).not.toThrow()
  expect(() => checkPairing('12.4.0', '20.20.2')).not.toThrow()
})
