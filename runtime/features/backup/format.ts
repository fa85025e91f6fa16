/**
 * A backup is lines of JSON, gzipped: a header, a line for each piece of a store's dump, and a last
 * line. Each line after the header holds a hash of itself and all before it, so a piece is known to
 * be sound before it is used.
 */
import { createHash } from 'node:crypto'
import { pipeline, Readable, type Transform } from 'node:stream'
import { createGunzip, createGzip } from 'node:zlib'
import { codeOf, WakelogError } from '../../../protocol/errors.js'
import { recordOf, tryParseJson } from '../../../support/json.js'
import { migrations } from '../../store/sqlite/migrations.js'
import type { Writes } from '../../store/store.js'

/** The format's version. What is stored changes only with a migration, so it is their count. */
export const FORMAT = migrations.length

const CHUNK_BYTES = 256 * 1024

const MARK = '{"wakelog":"backup"'
const END = '"end"'
const LINE = /^\{"sha256":"([0-9a-f]{64})","data":(.*)\}$/s

export type Bytes = AsyncIterable<Uint8Array>

type Header = { format: number; createdAt: string }

/** What a backup holds. */
export interface Summary {
  createdAt: string
  entities: number
  events: number
}

export function writeBackup(dump: AsyncIterable<Writes>, now: number): Bytes {
  async function* lines() {
    const createdAt = new Date(now).toISOString()
    let hash = JSON.stringify({ wakelog: 'backup', format: FORMAT, createdAt })
    const line = (data: string) => `{"sha256":"${(hash = chain(hash, data))}","data":${data}}\n`

    yield `${hash}\n`
    for await (const piece of dump) yield line(JSON.stringify(piece))
    yield line(END)
  }
  return through(lines(), createGzip({ chunkSize: CHUNK_BYTES }))
}

/** Yields a backup's pieces, and counts them in `summary`. Throws if it is damaged or cut off. */
export async function* readBackup(
  bytes: Bytes,
  name: string,
  summary: Summary,
): AsyncGenerator<Writes> {
  const refuse = (fault: string) => new WakelogError('BACKUP_UNREADABLE', `${name} ${fault}.`)
  let hash: string | undefined
  let header: Header | undefined
  let ended = false

  try {
    for await (const line of linesOf(unzipped(bytes))) {
      if (hash === undefined) {
        if (!line.startsWith(MARK)) break
        header = readHeader(line, name, refuse)
        summary.createdAt = header.createdAt
        hash = line
        continue
      }

      const [, given, data = ''] = LINE.exec(line) ?? []
      hash = chain(hash, data)
      if (given !== hash || ended) throw refuse('is damaged or cut off: a checksum does not match')
      ended = data === END
      if (ended) continue

      const piece = JSON.parse(data) as Writes
      for (const { record } of piece.streams) {
        if (record.kind === 'entity') summary.entities++
        summary.events += record.head
      }
      yield header?.format === 1 ? withFailures(piece) : piece
    }
  } catch (error) {
    const code = codeOf(error)
    if (!code?.startsWith('Z_')) throw error
    throw refuse(code === 'Z_BUF_ERROR' ? 'is cut off' : 'is damaged: it cannot be unzipped')
  }

  if (hash === undefined) throw refuse('is not a backup. Make one with "agents backup"')
  if (!ended) throw refuse('is cut off')
}

/** Format 1 had no list of failures. The stores' migrations fill it in the same way. */
function withFailures(piece: Writes): Writes {
  const failures = piece.rows
    .filter((row) => row.table === 'outcomes' && row.value?.failed)
    .map(({ stream, key }) => ({ table: 'failures', stream, key, value: {} }) as const)
  return { ...piece, rows: [...piece.rows, ...failures] }
}

function readHeader(line: string, name: string, refuse: (fault: string) => Error): Header {
  const header = tryParseJson(line)
  if (!header) throw refuse('is damaged or cut off: its first line cannot be read')
  const { format, createdAt } = recordOf(header)
  if (Number(format) > FORMAT) {
    const message = `${name} was made by a newer Wakelog (format ${Number(format)}; this one reads up to ${FORMAT}). Upgrade Wakelog.`
    throw new WakelogError('DATA_TOO_NEW', message)
  }
  return { format: Number(format), createdAt: String(createdAt) }
}

function chain(before: string, data: string): string {
  return createHash('sha256').update(before).update(data).digest('hex')
}

/** Unzips a backup, unless a browser or a person has done that already. */
async function* unzipped(bytes: Bytes): Bytes {
  const iterator = bytes[Symbol.asyncIterator]()
  try {
    const first = await iterator.next()
    if (first.done) return
    const all = (async function* () {
      yield first.value
      yield* { [Symbol.asyncIterator]: () => iterator }
    })()
    yield* first.value[0] === 0x1f ? through(all, createGunzip({ chunkSize: CHUNK_BYTES })) : all
  } finally {
    await iterator.return?.()
  }
}

/** Lines that are not blank. Of a file that is no backup, it gives the beginning and reads no more. */
async function* linesOf(bytes: Bytes): AsyncGenerator<string> {
  const decoder = new TextDecoder()
  let [line, isFirst] = ['', true]
  for await (const piece of bytes) {
    const [more = '', ...rest] = decoder.decode(piece, { stream: true }).split('\n')
    line += more
    for (const next of rest) {
      if (line.trim() !== '') yield line.trimEnd()
      ;[line, isFirst] = [next, false]
    }
    if (isFirst && line.length > 4096) break
  }
  if (line.trim() !== '') yield line.trimEnd()
}

/** An error of the source reaches the reader, and a reader that leaves ends the source. */
function through(source: AsyncIterable<string | Uint8Array>, transform: Transform): Bytes {
  return pipeline(Readable.from(source, { objectMode: false }), transform, () => {})
}
