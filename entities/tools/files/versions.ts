/**
 * A file is edited only by an agent that has seen it as it is now. What it has seen is in the
 * `details` of its earlier calls, so that survives a restart and needs no state.
 */
import { createHash } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import type { CallingAgent } from '../../../runtime/authoring.js'
import { isObject } from '../../../support/json.js'
import { refusal } from '../calls.js'
import { encode, type Decoded } from '../encodings.js'
import { inTurn, readBytes, decodeFile, writeText } from './disk.js'
import type { Place } from './folder.js'

/** For calls that come from no agent loop in this process. */
const seenHere = new LRUCache<string, string>({ max: 1000 })

const versionOf = (bytes: Uint8Array) =>
  createHash('sha256').update(bytes).digest('hex').slice(0, 16)

/** The `details` of a call that has shown or written these bytes. */
export function seen(place: Place, bytes: Uint8Array, agent: CallingAgent | undefined) {
  const version = versionOf(bytes)
  if (!agent) seenHere.set(place.path, version)
  return { path: place.name, version }
}

function versionsSeen({ path, name }: Place, agent: CallingAgent | undefined): unknown[] {
  if (!agent) return seenHere.has(path) ? [seenHere.get(path)] : []
  return agent
    .recentCalls()
    .flatMap(({ details }) => (isObject(details) && details.path === name ? [details.version] : []))
}

/** Changes the text of a file, and nothing else of it. Gives the `details` of the call. */
export function changeText(
  place: Place,
  agent: CallingAgent | undefined,
  change: (file: Decoded) => string,
) {
  return inTurn(place, async () => {
    const bytes = await readBytes(place)
    const versions = versionsSeen(place, agent)
    if (versions.length === 0) throw refusal(`Read ${place.name} before you edit it.`)
    if (!versions.includes(versionOf(bytes)))
      throw refusal(`${place.name} has changed since you read it. Read it again.`)

    const file = await decodeFile(place, bytes)
    if (Buffer.compare(await encode(file), bytes) !== 0) {
      throw refusal(
        `${place.name} has bytes that are not ${file.encoding}, which an edit would lose.`,
      )
    }
    return seen(place, await writeText(place, { ...file, text: change(file) }), agent)
  })
}
