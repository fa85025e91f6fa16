import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import S3rver from '@20minutes/s3rver'
import { onTestFinished } from 'vitest'
import { Bucket } from '../../runtime/features/files/bucket.js'
import { locate } from '../../runtime/features/files/location.js'

/** A real S3 server on loopback, which checks signatures. It has one bucket, "acme". */
export async function startS3(onEnd = onTestFinished) {
  const directory = mkdtempSync(join(tmpdir(), 'wakelog-s3-'))
  const options = { address: '127.0.0.1', directory, silent: true, vhostBuckets: false }
  let server = new S3rver({ ...options, port: 0, configureBuckets: [{ name: 'acme' }] })
  const { port } = await server.run()

  async function stop() {
    const closing = server?.close()
    server?.httpServer.closeAllConnections()
    server = undefined
    await closing
  }
  onEnd(() => stop().then(() => rmSync(directory, { recursive: true, force: true })))

  const endpoint = `http://127.0.0.1:${port}`
  const storage = {
    url: 's3://acme/app',
    endpoint,
    accessKeyId: 'S3RVER',
    secretAccessKey: 'S3RVER',
  }
  const bucket = new Bucket(locate(storage, {}))
  return {
    storage,
    bucket,
    env: {
      AWS_ENDPOINT_URL_S3: endpoint,
      AWS_ACCESS_KEY_ID: 'S3RVER',
      AWS_SECRET_ACCESS_KEY: 'S3RVER',
      AWS_SESSION_TOKEN: '',
    },
    async keys() {
      const keys = []
      for await (const { key } of bucket.list('')) keys.push(key)
      return keys
    },
    stop,
    start: () => (server = new S3rver({ ...options, port })).run(),
  }
}
