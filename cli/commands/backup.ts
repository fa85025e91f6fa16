import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { WakelogError } from '../../protocol/errors.js'
import { checkBackup, restoreBackup, saveBackup } from '../../runtime/features/backup/copying.js'
import { writeBackup, type Bytes, type Summary } from '../../runtime/features/backup/format.js'
import { placeAt, unbroken, type Place } from '../../runtime/features/backup/places.js'
import { openStore } from '../../runtime/store/open.js'
import { connect, type GlobalOptions } from '../connect.js'
import { download } from '../fetch.js'
import { mistake } from '../mistake.js'
import { withProgress } from '../progress.js'
import { refuseEmptyFlags, storeOfStart, type StoreFlags } from '../store-flags.js'
import { finish, plain, print, say } from '../terminal.js'

type Options = GlobalOptions & StoreFlags & { check?: boolean }

export async function backup(to: string | undefined, options: Options): Promise<void> {
  refuseMixedFlags(options)
  const time = new Date().toISOString().replace(/[-:]|\.\d+/g, '')
  const place = await placeAt(to ?? '.', `wakelog-${time}.jsonl.gz`)
  const isDirect = options.data !== undefined || options.databaseUrl !== undefined
  const bytes = isDirect ? fromStore(options) : fromServer(options)

  const summary = await metered('Saving', untilInterrupted(bytes), (all) => saveBackup(all, place))
  say(`Saved ${describe(summary)}.`)
  print(plain(place.name))
}

export async function restore(from: string, options: Options): Promise<void> {
  refuseMixedFlags(options)
  const place = await placeAt(from)
  const reading = (verb: string, work: (source: Place) => Promise<Summary>) =>
    metered(verb, place.read(), (bytes) => work({ ...place, read: () => bytes }))
  if (options.check)
    return print(
      plain(`${place.name} is sound: ${describe(await reading('Checking', checkBackup))}.`),
    )

  const target = await storeOfStart(options)
  const summary = await reading('Restoring', (source) =>
    restoreBackup(source, () => openStore(target)),
  )
  const where = target.databaseUrl === undefined ? target.dataDir : 'Postgres'
  print(plain(`Restored ${describe(summary)}, into ${where}.`))
  finish(0)
}

export async function prune(options: GlobalOptions): Promise<void> {
  const { deleted, kept } = await withProgress('Pruning', connect(options).pruneFiles())
  print(`Deleted ${counted(deleted, 'file', 'files')}, and kept ${kept}.`)
}

function refuseMixedFlags({ workspace, url, data, databaseUrl }: Options): void {
  if (workspace !== undefined)
    throw mistake('A backup holds every workspace. Leave --workspace out.')
  refuseEmptyFlags({ data, databaseUrl })
  if ([url, data, databaseUrl].filter((flag) => flag !== undefined).length > 1)
    throw mistake('Give only one of --url, --data and --database-url.')
}

async function* fromServer(options: Options): Bytes {
  const client = connect(options, { fetch: download })
  yield* unbroken(await client.backup(), client.baseUrl)
}

async function* fromStore({ data: dataDir = '', databaseUrl }: Options): Bytes {
  // Opening a folder would create it, and a mistyped one would give an empty backup.
  if (!databaseUrl && !existsSync(join(dataDir, 'wakelog.db')))
    throw new WakelogError('DATA_UNREADABLE', `There is no data in ${dataDir}. Check the path.`)
  const store = await openStore({ dataDir, databaseUrl })
  try {
    yield* writeBackup(store.dump(), Date.now())
  } finally {
    await store.close()
  }
}

/** Does work on some bytes, and shows how many have passed. */
function metered<Value>(
  verb: string,
  bytes: Bytes,
  work: (bytes: Bytes) => Promise<Value>,
): Promise<Value> {
  let size = 0
  async function* passing(): Bytes {
    for await (const piece of bytes) {
      size += piece.length
      yield piece
    }
  }
  return withProgress(() => `${verb}: ${(size / 1e6).toFixed(1)} MB`, work(passing()))
}

/** A signal becomes an error, so that what was written so far is cleared away. A second one kills. */
async function* untilInterrupted(bytes: Bytes): Bytes {
  let interrupted = false
  const note = () => (interrupted = true)
  process.once('SIGINT', note).once('SIGTERM', note)
  try {
    for await (const piece of bytes) {
      if (interrupted) throw new WakelogError('CANCELLED', 'Interrupted. No backup was saved.')
      yield piece
    }
  } finally {
    process.off('SIGINT', note).off('SIGTERM', note)
  }
}

function describe({ entities, events, createdAt }: Summary): string {
  return `${counted(entities, 'entity', 'entities')} and ${counted(events, 'event', 'events')}, as of ${createdAt}`
}

function counted(count: number, one: string, many: string): string {
  return `${count.toLocaleString('en-US')} ${count === 1 ? one : many}`
}
