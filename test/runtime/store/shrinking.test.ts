import { randomBytes } from 'node:crypto'
import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import Database from 'better-sqlite3'
import { expect, test } from 'vitest'
import { readFormat } from '../../../runtime/store/sqlite/files.js'
import { migrate, migrations } from '../../../runtime/store/sqlite/migrations.js'
import { scratchFolder } from '../../support/folders.js'
import { onMessage, registryOf, startServer } from '../../support/runtimes.js'

const MB = 1_000_000
const sizeOf = (folder) =>
  readdirSync(folder).reduce((sum, name) => sum + statSync(join(folder, name)).size, 0)

async function fill(server, url) {
  for (let n = 0; n < 8; n++) await server.call(url, randomBytes(MB / 2).toString('hex'))
  await server.call('/it/other', 'stays')
}

const comesBack = ({ dataDir }) =>
  expect.poll(() => sizeOf(dataDir), { timeout: 20_000 }).toBeLessThan(MB)

test('the disk comes back after a purge, while the server runs', async () => {
  const server = await startServer({ it: (_, payload) => payload.length })
  await fill(server, '/it/large')
  expect(sizeOf(server.dataDir)).toBeGreaterThan(8 * MB)

  await server.kill('/it/large', { purge: true })
  await comesBack(server)
  expect(await server.rows('/it/other', 'inbox')).toMatchObject([{ payload: 'stays' }])
})

test('large writes leave the log in the background, long before it is full', async () => {
  const server = await startServer({ it() {} })
  const size = () => statSync(join(server.dataDir, 'wakelog.db')).size
  for (const count of [1, 2, 3, 4]) {
    await server.call('/it/a', 'x'.repeat(MB))
    await expect.poll(size).toBeGreaterThan(count * MB)
  }
})

test('the disk comes back after retention, also in a file of format 1', async () => {
  const dataDir = scratchFolder()
  const old = new Database(join(dataDir, 'wakelog.db'))
  migrate(old, 'wakelog.db', migrations.slice(0, 1))
  old.close()
  expect(readFormat(dataDir)).toMatchObject({ found: 1, cannotShrink: true })

  const server = await startServer({ it() {}, brief() {} }, { dataDir })
  await fill(server, '/brief/large')
  expect(sizeOf(dataDir)).toBeGreaterThan(8 * MB)
  await server.restart({ registry: registryOf({ brief: onMessage(() => {}, { retain: 10 }) }) })
  await server.call('/brief/large')
  await comesBack(server)
})
