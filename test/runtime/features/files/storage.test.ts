import { randomBytes } from 'node:crypto'
import { expect, test } from 'vitest'
import { Bucket } from '../../../../runtime/features/files/bucket.js'
import { locate } from '../../../../runtime/features/files/location.js'
import { calling, resultsOf, startAgent, tool } from '../../../support/agents.js'
import { range, recordingLogger, startRuntime, startServer } from '../../../support/runtimes.js'
import { startS3 } from '../../../support/s3.js'

const MiB = 1024 * 1024
const LONG = `${'é'.repeat(70_000)}the end`

async function* piecesOf(bytes, failure?) {
  for (let at = 0; at < bytes.length; at += 3 * MiB) yield bytes.subarray(at, at + 3 * MiB)
  if (failure) throw failure
}

test('a large object goes up in parts, and only if its source ends well', async () => {
  const { bucket, keys } = await startS3()
  const bytes = randomBytes(33 * MiB)
  await bucket.upload('a b/ü+(1).gz', piecesOf(bytes), 'application/gzip')
  expect(bytes.equals(Buffer.from(await (await bucket.get('a b/ü+(1).gz')).arrayBuffer()))).toBe(
    true,
  )

  const failing = piecesOf(bytes, new Error('It broke.'))
  await expect(bucket.upload('broken', failing, 'application/gzip')).rejects.toThrow('It broke.')
  expect(await keys()).toEqual(['a b/ü+(1).gz'])
})

test('a failure names its cause and no key', async () => {
  const { storage, stop } = await startS3()
  const failure = (changes) =>
    new Bucket(locate({ ...storage, ...changes }, {})).get('a').catch(({ message }) => message)

  expect(await failure({ url: 's3://other' })).toContain('NoSuchBucket')
  expect(await failure({ secretAccessKey: 'wrong-secret' })).toMatch(
    /SignatureDoesNotMatch\). Check the keys(?!.*wrong)/,
  )
  await stop()
  expect(await failure({})).toContain('does not answer (ECONNREFUSED)')
})

test('the address follows from the bucket, the region and the endpoint', () => {
  const keys = { AWS_ACCESS_KEY_ID: 'id\r', AWS_SECRET_ACCESS_KEY: 'secret' }
  const address = (url, env = {}) => locate(url, { ...keys, ...env }).baseUrl
  expect(address('s3://acme/a', { AWS_REGION: 'eu-west-1' })).toBe(
    'https://acme.s3.eu-west-1.amazonaws.com',
  )
  expect(address('s3://acme.com')).toBe('https://s3.us-east-1.amazonaws.com/acme.com')
  expect(address('s3://acme', { AWS_ENDPOINT_URL: 'https://r2.example/' })).toBe(
    'https://r2.example/acme',
  )

  for (const url of ['acme/a', 's3://', 's3://acme/../b', 's3://acme//b'])
    expect(() => address(url)).toThrow('like s3://bucket/folder')
  expect(() => address('s3://id:secret@acme')).toThrow(/^"s3:\/\/…@acme"/)
  expect(() => address('s3://acme', { AWS_ENDPOINT_URL: 'r2.example' })).toThrow('not an address')
  expect(() => locate('s3://acme', {})).toThrow('AWS_ACCESS_KEY_ID')
})

/** A model that calls the tool, then reads the end of the result whenever it is spoken to. */
function startReader(options) {
  const script = ({ turns, last }, index) => {
    if (index === 0) return calling('long')
    const ref = /ref "(.+?)"/.exec(resultsOf({ turns })[0].text)[1]
    if (last.text.includes('the end')) return last.text
    return { calls: [{ name: 'fetch_data', args: { ref, offset: 69_999 } }] }
  }
  return startAgent(
    'messages',
    script,
    { tools: [tool('long', () => LONG)], offload: true },
    options,
  )
}

test('a long result lives in the bucket alone, and is read from there after a restart', async () => {
  const s3 = await startS3()
  const { runtime, say } = await startReader({ storage: s3.storage })
  expect((await say('Go')).text).toBe('éthe end')
  await runtime.restart()
  expect((await say('Again')).text).toBe('éthe end')

  expect(JSON.stringify(await runtime.log('/agent/a')).length).toBeLessThan(LONG.length / 2)
  const [key, ...others] = await s3.keys()
  expect([await (await s3.bucket.get(key)).text(), others]).toEqual([LONG, []])
})

test('when the storage is away, a long result stays in the stream', async () => {
  const [s3, logger] = [await startS3(), recordingLogger()]
  await s3.stop()
  const { say } = await startReader({ storage: s3.storage, logger })
  expect((await say('Go')).text).toBe('éthe end')
  expect(logger.lines).toContainEqual(
    expect.objectContaining({ message: expect.stringContaining('stays in the stream') }),
  )
})

test('an uploaded attachment reaches the model, and a lost one becomes a note', async () => {
  const s3 = await startS3()
  const { runtime, model } = await startAgent(
    'messages',
    () => 'Seen.',
    {},
    { storage: s3.storage },
  )
  const bytes = randomBytes(100_000)
  const attachment = await runtime.upload(
    '/agent/a',
    new File([bytes], 'a.pdf', { type: 'application/pdf' }),
  )
  expect(attachment).toEqual({
    file: expect.any(String),
    mimeType: 'application/pdf',
    name: 'a.pdf',
  })
  expect(
    bytes.equals(Buffer.from(await (await runtime.download(attachment.file)).arrayBuffer())),
  ).toBe(true)

  await runtime.call('/agent/a', { text: 'Read it', attachments: [attachment] })
  expect(model.requests[0].body.messages[0].content[1]).toMatchObject({
    type: 'document',
    source: { data: bytes.toString('base64') },
  })
  expect(JSON.stringify(await runtime.log('/agent/a')).length).toBeLessThan(20_000)

  await s3.bucket.delete((await s3.keys())[0])
  await runtime.restart()
  expect((await runtime.call('/agent/a', { text: 'And now?' })).status).toBe('completed')
  expect(JSON.stringify(model.requests[1].body)).toContain('it is not in the storage')
})

test('a model call waits for a storage that is away', async () => {
  const s3 = await startS3()
  const { runtime, model } = await startAgent('messages', ['Seen.'], {}, { storage: s3.storage })
  const attachment = await runtime.upload('/agent/a', new Uint8Array([1]), {
    mimeType: 'image/png',
  })
  await s3.stop()
  const id = await runtime.post('/agent/a', { attachments: [attachment] })
  await runtime.settle()
  expect([(await runtime.peek('/agent/a', id)).status, model.requests]).toEqual(['waiting', []])

  await s3.start()
  await runtime.advance('1m')
  expect((await runtime.outcome('/agent/a', id)).text).toBe('Seen.')
})

test('pruning deletes only the old files that nothing refers to', async () => {
  const s3 = await startS3()
  const runtime = startRuntime({ box: () => {} }, { storage: s3.storage })
  await s3.bucket.put('app/files/notes.txt', { body: Buffer.from('Not ours.') })
  const files = await Promise.all(range(3).map(() => runtime.upload('/box/a', new Blob(['x']))))
  await runtime.call('/box/a', { attachments: [files[0]] })
  await runtime.fork('/box/a', { id: 'b' })
  await runtime.call('/box/a', { attachments: [files[1]] })
  await runtime.kill('/box/a', { purge: true })

  expect(await runtime.pruneFiles()).toEqual({ deleted: 0, kept: 3 })
  await runtime.advance('25h')
  expect(await runtime.pruneFiles()).toEqual({ deleted: 2, kept: 1 })
  expect(await (await runtime.download(files[0].file)).text()).toBe('x')
  await expect(runtime.download(files[1].file)).rejects.toMatchObject({ code: 'FILE_NOT_FOUND' })
  expect(await s3.keys()).toContain('app/files/notes.txt')
})

test('an upload is refused past its limit, and HTML stays inert', async () => {
  const { storage } = await startS3()
  const server = await startServer({}, { storage, limits: { fileBytes: 10 } })
  await expect(server.upload('/a/b', new Uint8Array(11))).rejects.toThrow('limits.fileBytes')
  const { file } = await server.upload('/a/b', new Blob(['<b>'], { type: 'text/html' }))
  const { headers } = await fetch(`${server.url}/v1/entities/a/b/files/${file.split('/').at(-1)}`)
  expect(headers.get('content-security-policy')).toContain('sandbox')
})
