import { randomBytes } from 'node:crypto'
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { gunzipSync, gzipSync } from 'node:zlib'
import { describe, expect, test } from 'vitest'
import { createAgentsClient } from 'wakelog'
import { restoreBackup, saveBackup } from '../../../../runtime/features/backup/copying.js'
import { FORMAT, writeBackup } from '../../../../runtime/features/backup/format.js'
import { placeAt } from '../../../../runtime/features/backup/places.js'
import { openStore } from '../../../../runtime/store/open.js'
import { eachStore } from '../../../support/each-store.js'
import { scratchFolder } from '../../../support/folders.js'
import { newDatabase } from '../../../support/postgres.js'
import { count, range, startServer } from '../../../support/runtimes.js'

const ODD = 'nul \0, half \ud83d, line \u2028\n, 😀'

const types = {
  /** Each message adds one here and one in shared state, in one commit. */
  counter(ctx, padding) {
    ctx.mkdb('board', { rows: {} }).rows.upsert({ key: ctx.entityUrl, value: count(ctx) })
    if (padding) ctx.state.rows.upsert({ key: 'padding', padding })
  },
  async waiter(ctx) {
    ctx.schedule('daily', { every: '1d' })
    const drawn = await ctx.step('draw', () => Math.random())
    ctx.state.rows.upsert({ key: ODD, drawn })
    return [drawn, await ctx.request('input'), ctx.secrets.key]
  },
}

const stores = {
  SQLite: () => ({ dataDir: join(scratchFolder(), 'data') }),
  Postgres: () => ({ dataDir: scratchFolder(), databaseUrl: newDatabase() }),
}

async function backupOf(server) {
  const file = join(scratchFolder(), 'backup.gz')
  await saveBackup(await server.backup(), await placeAt(file))
  return file
}

const restore = async (file, target) => restoreBackup(await placeAt(file), () => openStore(target))

const pairs = Object.keys(stores).flatMap((from) => Object.keys(stores).map((to) => [from, to]))

eachStore(pairs)('work goes on where it stood, from %s to %s', async (from, to) => {
  const source = await startServer(types, { ...stores[from](), token: 'sesame' })
  const { token } = await source.createToken({ workspace: 'acme', scopes: ['admin'] })
  const before = createAgentsClient({ baseUrl: source.url, token })
  await before.spawn('/waiter/a', { secrets: { key: 'hush' }, tags: { team: 'red' } })
  const { id } = await before.send('/waiter/a', ODD, { idempotencyKey: 'once' })
  await expect.poll(() => before.requests()).toHaveLength(1)
  const headers = { authorization: `Bearer ${token}` }
  await fetch(`${source.url}/v1/stream/raw`, { method: 'PUT', headers, body: 'kept' })

  const target = stores[to]()
  expect(await restore(await backupOf(source), target)).toMatchObject({ entities: 1 })
  const { url } = await startServer(types, { ...target, token: 'other' })
  const after = createAgentsClient({ baseUrl: url, token })

  const look = (client) =>
    Promise.all([
      client.state('/waiter/a'),
      client.requests(),
      client.schedules(),
      client.list({ tags: { team: 'red' } }),
    ])
  const [state, requests] = await look(after)
  expect(await look(after)).toEqual(await look(before))
  expect(await (await fetch(`${url}/v1/stream/raw`, { headers })).text()).toBe('kept')

  await after.send('/waiter/a', ODD, { idempotencyKey: 'once' })
  await after.answer(requests[0].id, { result: 'go' })
  expect((await after.outcome('/waiter/a', id)).result).toEqual([state.rows[0].drawn, 'go', 'hush'])
  expect((await after.state('/waiter/a')).inbox).toHaveLength(1)
})

eachStore(Object.keys(stores), describe)('on %s', (kind) => {
  /** Random padding makes it several pieces long, even when it is zipped. */
  async function bulky() {
    const server = await startServer(types, stores[kind]())
    for (const id of range(4))
      await server.call(`/counter/${id}`, randomBytes(400_000).toString('base64'))
    return server
  }

  test('a backup is of one moment, though writes go on while it is read', async () => {
    const source = await bulky()
    let written = 0
    async function* slowly() {
      for await (const piece of await source.backup()) {
        await source.call(`/counter/${written++ % 4}`)
        yield piece
      }
    }
    const [file, target] = [join(scratchFolder(), 'backup.gz'), stores[kind]()]
    await saveBackup(slowly(), await placeAt(file))
    await restore(file, target)

    const copy = await startServer(types, target)
    const own = await Promise.all(
      range(4).map(async (id) => (await copy.rows(`/counter/${id}`))[0].value),
    )
    expect(written).toBeGreaterThan(4)
    expect([own, (await copy.sharedState('board')).rows.map(({ value }) => value)]).toEqual([
      [1, 1, 1, 1],
      own,
    ])
  })

  test('a bad backup is refused and leaves the store empty, and a full store is left alone', async () => {
    const file = await backupOf(await bulky())
    const whole = readFileSync(file)
    const text = String(gunzipSync(whole))
    const lines = text.trimEnd().split('\n')
    const flipped = Buffer.from(whole)
    flipped[whole.length - 100_000] ^= 1

    const faults = [
      [whole.subarray(0, whole.length / 2), 'cut off'],
      [whole.subarray(0, -3), 'cut off'],
      [gzipSync(lines.slice(0, -1).join('\n')), 'is cut off'],
      [flipped, 'damaged'],
      [text.replace('"value\\":1', '"value\\":7'), 'damaged'],
      [lines.toSpliced(2, 1).join('\n'), 'damaged'],
      [text + text, 'damaged'],
      [text.replace(`"format":${FORMAT}`, `"format":${FORMAT + 1}`), 'newer Wakelog'],
      ['', 'not a backup'],
      ['SQLite format 3\0'.padEnd(100_000, '\0'), 'not a backup'],
    ]
    const [bad, target] = [join(scratchFolder(), 'bad'), stores[kind]()]
    for (const [content, cause] of faults) {
      writeFileSync(bad, content)
      await expect(restore(bad, target)).rejects.toThrow(cause)
    }

    // It is no fault to be unzipped, and saved with other line endings.
    writeFileSync(bad, `\uFEFF${text.replaceAll('\n', '\r\n')}\r\n`)
    expect(await restore(bad, target)).toMatchObject({ entities: 4 })
    await expect(restore(file, target)).rejects.toThrow('holds data already')
    expect((await (await startServer(types, target)).list()).entities).toHaveLength(4)
  })
})

test('what is no backup makes no data folder', async () => {
  const target = stores.SQLite()
  await expect(restore(join(scratchFolder(), 'none'), target)).rejects.toThrow('There is no')
  expect(existsSync(target.dataDir)).toBe(false)
})

test('a backup that breaks off does not replace the one before it', async () => {
  const server = await startServer(types)
  await server.call('/counter/a')
  const file = await backupOf(server)
  const whole = readFileSync(file)

  async function* cutOff() {
    yield whole.subarray(0, -20)
  }
  await expect(saveBackup(cutOff(), await placeAt(file))).rejects.toThrow('cut off')
  expect([readdirSync(join(file, '..')), readFileSync(file)]).toEqual([['backup.gz'], whole])
  if (process.platform !== 'win32') expect(statSync(file).mode & 0o777).toBe(0o600)
})

test('a store that fails in the middle gives no backup that looks whole', async () => {
  async function* failing() {
    yield { streams: [], chunks: [], rows: [], erased: [1] }
    throw new Error('The disk is gone.')
  }
  await expect(buffer(writeBackup(failing(), 0))).rejects.toThrow('The disk is gone.')
})

test('a reader that leaves lets go of its moment of the store', async () => {
  let isOpen = true
  async function* endless() {
    try {
      for (;;) yield { streams: [], chunks: [], rows: [], erased: [Math.random()] }
    } finally {
      isOpen = false
    }
  }
  const bytes = writeBackup(endless(), 0)[Symbol.asyncIterator]()
  await bytes.next()
  await bytes.return()
  await expect.poll(() => isOpen).toBe(false)
})
