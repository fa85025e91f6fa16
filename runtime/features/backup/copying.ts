/** Taking a backup to its place, and from there into a store. */
import type { Store } from '../../store/store.js'
import { readBackup, type Bytes, type Summary } from './format.js'
import type { Place } from './places.js'

const nothing = (): Summary => ({ createdAt: '', entities: 0, events: 0 })

/** The bytes are checked as they pass, and the backup takes its name only if all were sound. */
export async function saveBackup(bytes: Bytes, place: Place): Promise<Summary> {
  const summary = nothing()
  const passed: Uint8Array[] = []

  async function* tapped(): Bytes {
    for await (const piece of bytes) {
      passed.push(piece)
      yield piece
    }
  }

  async function* checked(): Bytes {
    const pieces = readBackup(tapped(), 'The backup that came', summary)
    try {
      while (!(await pieces.next()).done) yield* passed.splice(0)
      yield* passed
    } finally {
      await pieces.return(undefined)
    }
  }

  await place.write(checked())
  return summary
}

/** Reads a backup through, and throws unless it could be restored. */
export async function checkBackup(place: Place): Promise<Summary> {
  const summary = nothing()
  const pieces = readBackup(place.read(), place.name, summary)
  while (!(await pieces.next()).done);
  return summary
}

export async function restoreBackup(
  place: Place,
  openStore: () => Promise<Store>,
): Promise<Summary> {
  const summary = nothing()
  const pieces = readBackup(place.read(), place.name, summary)
  try {
    // What is no backup at all is refused before a data folder or a schema is made for it.
    const first = await pieces.next()
    const store = await openStore()
    try {
      await store.load(
        (async function* () {
          if (!first.done) yield first.value
          yield* pieces
        })(),
      )
    } finally {
      await store.close()
    }
  } finally {
    await pieces.return(undefined)
  }
  return summary
}
