import { randomBytes } from 'node:crypto'
import { join } from 'node:path'
import { gunzipSync } from 'node:zlib'
import { expect, test } from 'vitest'
import { restoreBackup, saveBackup } from '../../../../runtime/features/backup/copying.js'
import { placeAt } from '../../../../runtime/features/backup/places.js'
import { openStore } from '../../../../runtime/store/open.js'
import { agentType, calling, startAgent, tool } from '../../../support/agents.js'
import { startNodes } from '../../../support/clusters.js'
import { bytesIn, scratchFolder } from '../../../support/folders.js'
import { startModelServer } from '../../../support/model-server/index.js'
import { gate, range, startRuntime, startServer } from '../../../support/runtimes.js'
import { startS3 } from '../../../support/s3.js'
import { interceptedStore, openTestStore } from '../../../support/stores.js'
import { startWorker } from '../../../support/workers.js'
import { publicType, refusalOf, SPAWN, startApp } from '../../http/end-users/support.js'

const KiB = 1024
const PDF = { mimeType: 'application/pdf' }

const holds = async (client, { file }, bytes) =>
  bytes.equals(Buffer.from(await (await client.download(file)).arrayBuffer()))

const backupOf = async (app) =>
  String(gunzipSync(await new Response(await app.backup()).arrayBuffer()))

const storedIn = async (app) => (await backupOf(app)).split('"kind":"file"').length - 1

const documentIn = (request) => request.body.messages[0].content.at(-1).source?.data

/** An upload that has sent a few parts, and goes on once `rest` opens. */
function slowUpload(app, { headers = {}, signal = undefined } = {}) {
  const rest = gate()
  const body = ReadableStream.from(
    (async function* () {
      yield randomBytes(500 * KiB)
      await rest.pass()
      yield randomBytes(500 * KiB)
    })(),
  )
  const init = { method: 'POST', body, duplex: 'half', headers, signal }
  return { rest, response: fetch(`${app.url}/v1/entities/chat/a/files`, init) }
}

test('a file of any size comes back as it was, and no commit holds much of it', async () => {
  let largest = 0
  const store = interceptedStore((writes, commit) => {
    largest = Math.max(largest, JSON.stringify(writes).length)
    return commit()
  })
  const runtime = startRuntime({}, { store })
  for (const size of [1, 192 * KiB, 192 * KiB + 1, 384 * KiB, 3000 * KiB]) {
    const bytes = randomBytes(size)
    const attachment = await runtime.upload('/a/b', bytes, PDF)
    expect(await holds(runtime, attachment, bytes)).toBe(true)
    expect((await runtime.download(attachment.file)).type).toBe(PDF.mimeType)
  }
  expect(largest).toBeLessThan(300 * KiB)
  await expect(runtime.upload('/a/b', new Uint8Array())).rejects.toThrow('The file is empty.')
})

test('an attachment reaches the model, and a long result stays in the stream', async () => {
  const long = 'row\n'.repeat(30_000)
  const config = { tools: [tool('long', () => long)], offload: true }
  const { runtime, model, rows } = await startAgent('messages', [calling('long'), 'Seen.'], config)
  const bytes = randomBytes(400 * KiB)
  const attachments = [await runtime.upload('/agent/a', bytes, PDF)]
  await runtime.restart()
  await runtime.call('/agent/a', { text: 'Read it', attachments })

  expect(documentIn(model.requests[0]) === bytes.toString('base64')).toBe(true)
  expect((await rows('modelMessages')).some(({ offloaded }) => offloaded === long)).toBe(true)
})

test('a worker on one node reads what was uploaded to another', { tags: ['system'] }, async () => {
  const [first, second] = await startNodes(2, {})
  const model = await startModelServer(['Seen.'])
  await startWorker(second, { agent: agentType(model.config('messages')) })
  const bytes = randomBytes(3000 * KiB)
  const attachment = await first.upload('/agent/a', bytes, PDF)

  expect(await holds(second, attachment, bytes)).toBe(true)
  await second.call('/agent/a', { attachments: [attachment] })
  expect(documentIn(model.requests[0]) === bytes.toString('base64')).toBe(true)
})

test('a backup holds the files, and they stay readable once there is a bucket', async () => {
  const source = await startServer({})
  const bytes = randomBytes(500 * KiB)
  const old = await source.upload('/a/b', bytes)
  const place = await placeAt(join(scratchFolder(), 'backup.gz'))
  await saveBackup(await source.backup(), place)
  const target = { dataDir: join(scratchFolder(), 'data'), databaseUrl: undefined }
  await restoreBackup(place, () => openStore(target))

  const s3 = await startS3()
  const restored = await startServer({}, { ...target, storage: s3.storage })
  const fresh = await restored.upload('/a/b', bytes)
  expect([await holds(restored, old, bytes), await holds(restored, fresh, bytes)]).toEqual([
    true,
    true,
  ])
  expect([await storedIn(restored), (await s3.keys()).length]).toEqual([1, 1])
})

test("a file is its owner's alone, and is erased with them", async () => {
  const model = await startModelServer(() => 'Seen.')
  const app = await startApp({
    chat: publicType((ctx) => ctx.useAgent(model.config('messages')).run()),
  })
  const [ann, bob] = await Promise.all([app.signIn('ann-erased'), app.signIn('bob')])
  const [annsText, bobsText] = ['Ann’s passport.', 'Bob’s receipt...'].map((words) =>
    Buffer.from(words.repeat(30_000)),
  )
  const anns = await ann.upload('/chat/ann', annsText, PDF)
  const bobs = await bob.upload('/chat/bob', bobsText, PDF)

  expect(await refusalOf(bob.download(anns.file))).toBe('FILE_NOT_FOUND')
  await bob.ask('/chat/bob', { attachments: [anns] }, SPAWN)
  expect(documentIn(model.requests[0])).toBeUndefined()
  expect(await holds(ann, anns, annsText)).toBe(true)

  await ann.erase('ann-erased')
  const marks = [annsText, bobsText].map((each) => each.toString('base64', 0, 90))
  for (const text of [await backupOf(app), ...(app.databaseUrl ? [] : [bytesIn(app.dataDir)])])
    expect(['ann-erased', ...marks].map((mark) => text.includes(mark))).toEqual([
      false,
      false,
      true,
    ])
  expect(await refusalOf(app.download(anns.file))).toBe('FILE_NOT_FOUND')
  expect(await holds(bob, bobs, bobsText)).toBe(true)
})

test('an upload that is under way does not outlive an erasure', async () => {
  const app = await startApp({ chat: publicType(() => {}) })
  const { token } = await app.createToken({ subject: 'ann-erased', scopes: ['chat'] })
  const { rest, response } = slowUpload(app, { headers: { authorization: `Bearer ${token}` } })
  await expect.poll(() => storedIn(app)).toBe(1)
  await app.erase('ann-erased')
  rest.open()

  expect((await response).ok).toBe(false)
  expect(await backupOf(app)).not.toMatch(/ann-erased|"parts/)
})

test('an upload whose sender goes away is removed at once', async () => {
  const server = await startServer({})
  const leaving = new AbortController()
  const { response } = slowUpload(server, { signal: leaving.signal })
  await expect.poll(() => storedIn(server)).toBe(1)
  leaving.abort()
  await expect(response).rejects.toThrow()
  await expect.poll(() => storedIn(server)).toBe(0)
})

test('an upload that could not be cleared up is removed an hour later', async () => {
  // After two parts no write gets through, as after a kill.
  let writesLeft = Infinity
  const store = interceptedStore(
    (_, commit) => (writesLeft-- > 0 ? commit() : Promise.reject(new Error('It is down.'))),
    openTestStore(),
  )
  const runtime = startRuntime({}, { store })
  const kept = await runtime.upload('/a/b', randomBytes(500 * KiB))
  writesLeft = 2
  const body = randomBytes(1000 * KiB)
  expect((await runtime.fetch('/v1/entities/a/b/files', { method: 'POST', body })).status).toBe(503)
  writesLeft = Infinity
  await runtime.restart()

  expect(await storedIn(runtime)).toBe(2)
  await runtime.advance('61m')
  expect(await storedIn(runtime)).toBe(1)
  expect((await runtime.download(kept.file)).size).toBe(500 * KiB)
})

test('pruning deletes the old files that nothing refers to, and gives their room back', async () => {
  const runtime = startRuntime({ box: () => {} }, { limits: { subjectFileBytes: 900 * KiB } })
  await runtime.spawn('/box/a', { owner: { subject: 'ann' } })
  const upload = (size) => runtime.upload('/box/a', new Uint8Array(size))
  const [used, unused] = [await upload(250 * KiB), await upload(250 * KiB)]
  await runtime.call('/box/a', { attachments: [used] })
  // What is refused half way takes no room.
  await expect(upload(500 * KiB)).rejects.toThrow('limits.subjectFileBytes')
  await upload(400 * KiB)

  expect(await runtime.pruneFiles()).toEqual({ deleted: 0, kept: 3 })
  await runtime.advance('25h')
  expect(await runtime.pruneFiles()).toEqual({ deleted: 2, kept: 1 })
  expect((await runtime.download(used.file)).size).toBe(250 * KiB)
  expect(await refusalOf(runtime.download(unused.file))).toBe('FILE_NOT_FOUND')
  await upload(650 * KiB)
})

test('tiny files and uploads at once count against their owner, and no other', async () => {
  const app = await startApp(
    { chat: publicType(() => {}) },
    { limits: { subjectFileBytes: 20 * KiB } },
  )
  const [ann, bob] = await Promise.all([app.signIn('ann'), app.signIn('bob')])
  const tiny = (client) => refusalOf(client.upload('/chat/a', new Blob(['x'])))
  expect((await Promise.all(range(7).map(() => tiny(ann)))).sort()).toEqual([
    ...Array(2).fill('LIMIT_EXCEEDED'),
    ...Array(5).fill('allowed'),
  ])
  expect(await tiny(bob)).toBe('allowed')
})
