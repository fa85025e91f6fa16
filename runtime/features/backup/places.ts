/** Where a backup is kept: in a file, or in a bucket. Either appears whole or not at all. */
import { randomBytes } from 'node:crypto'
import { mkdir, open, rename, rm, stat, writeFile } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { codeOf, messageOf, quote, WakelogError } from '../../../protocol/errors.js'
import { Bucket } from '../files/bucket.js'
import { locate } from '../files/location.js'
import type { Bytes } from './format.js'

export interface Place {
  name: string
  read(): Bytes
  write(bytes: Bytes): Promise<void>
}

/** With `fileName`, a folder stands for a file of that name in it. */
export async function placeAt(given: string, fileName = ''): Promise<Place> {
  if (/^s3:\/\//i.test(given)) return inBucket(given, fileName)
  if (/^[a-z][a-z0-9+.-]+:\/\//i.test(given) || given === '-' || given === '') {
    const shown = quote(given.replace(/\/\/.*/, '//…'))
    throw new WakelogError(
      'INVALID_VALUE',
      `${shown} is no place for a backup. Give a file, or s3://bucket/key.`,
    )
  }

  const found = await stat(given).catch(() => undefined)
  const isFolder = found?.isDirectory() ?? /[/\\]$/.test(given)
  if (isFolder && fileName) return inFile(join(given, fileName))
  if (!found || found.isFile()) return inFile(given)
  throw new WakelogError('INVALID_VALUE', `${given} is not a file. Name the backup's own file.`)
}

function inBucket(url: string, fileName: string): Place {
  const location = locate(url)
  const { path } = location
  const key = path === '' || path.endsWith('/') ? path + fileName : path
  if (key === '' || key.endsWith('/'))
    throw new WakelogError('INVALID_VALUE', `${url} is a folder. Name the backup's own key.`)

  const bucket = new Bucket(location)
  const name = `s3://${location.bucket}/${key}`
  return {
    name,
    async *read() {
      const response = await bucket.get(key)
      if (!response?.body) throw missing(name)
      yield* unbroken(response.body, name)
    },
    write: (bytes) => bucket.upload(key, bytes, 'application/gzip'),
  }
}

function inFile(name: string): Place {
  function explain(error: unknown, verb: string): unknown {
    if (error instanceof WakelogError || !codeOf(error)) return error
    return new WakelogError('STORAGE_FAILED', `Cannot ${verb} ${name}: ${messageOf(error)}.`, {
      cause: error,
    })
  }

  return {
    name,
    async *read() {
      try {
        yield* (await open(name)).createReadStream()
      } catch (error) {
        throw codeOf(error) === 'ENOENT' ? missing(name) : explain(error, 'read')
      }
    },

    async write(bytes) {
      const partial = `${name}.${randomBytes(4).toString('hex')}.partial`
      try {
        await mkdir(dirname(name), { recursive: true })
        // It holds secrets, so it is its owner's alone.
        await writeFile(partial, bytes, { mode: 0o600, flag: 'wx' })
        await flush(partial, 'r+')
        await rename(partial, name)
        // Windows cannot open a folder.
        if (process.platform !== 'win32') await flush(dirname(name), 'r')
      } catch (error) {
        await rm(partial, { force: true }).catch(() => {})
        throw explain(error, 'write')
      }
    },
  }
}

async function flush(path: string, flags: string): Promise<void> {
  const handle = await open(path, flags)
  await handle.sync().finally(() => handle.close())
}

/** The body of a response, with an error that says so if its connection breaks. */
export async function* unbroken(body: Bytes, from: string): Bytes {
  try {
    yield* body
  } catch (cause) {
    const message = `The connection to ${from} broke off before the backup's end. Try again.`
    throw new WakelogError('STORAGE_FAILED', message, { cause })
  }
}

function missing(name: string): WakelogError {
  return new WakelogError('BACKUP_UNREADABLE', `There is no ${name}. Check the name.`)
}
