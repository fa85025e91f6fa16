/**
 * Optimistic concurrency for edits: an agent must have seen a file's current content. The hashes
 * that it has seen are in the `details` of its earlier calls, so they survive a restart.
 */
import { createHash } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import type { CallingAgent } from '../../../runtime/authoring.js'
import { isObject } from '../../../support/json.js'
import { refusal } from '../calls.js'
import { encode, type Decoded } from '../encodings.js'
import { withLock, readBytes, decodeFile, writeText } from './disk.js'
import type { SafePath } from './folder.js'

/** The versions seen by calls that have no agent, and so no earlier calls to look in. */
const seenWithoutAgent = new LRUCache<string, string>({ max: 1000 })

const versionOf = (bytes: Uint8Array) =>
  createHash('sha256').update(bytes).digest('hex').slice(0, 16)

/** The `details` of a call that has shown or written these bytes. */
export function recordVersion(
  target: SafePath,
  bytes: Uint8Array,
  agent: CallingAgent | undefined,
) {
  const version = versionOf(bytes)
  if (!agent) seenWithoutAgent.set(target.path, version)
  return { path: target.name, version }
}

function versionsSeen({ path, name }: SafePath, agent: CallingAgent | undefined): unknown[] {
  if (!agent) return seenWithoutAgent.has(path) ? [seenWithoutAgent.get(path)] : []
  return agent
    .recentCalls()
    .flatMap(({ details }) => (isObject(details) && details.path === name ? [details.version] : []))
}

/** Changes the text of a file, and nothing else of it. Gives the `details` of the call. */
export function changeText(
  target: SafePath,
  agent: CallingAgent | undefined,
  change: (file: Decoded) => string,
) {
  return withLock(target, async () => {
    const bytes = await readBytes(target)
    const versions = versionsSeen(target, agent)
    if (versions.length === 0) throw refusal(`Read ${target.name} before you edit it.`)
    if (!versions.includes(versionOf(bytes)))
      throw refusal(`${target.name} has changed since you read it. Read it again.`)

    const file = await decodeFile(target, bytes)
    if (Buffer.compare(await encode(file), bytes) !== 0) {
      throw refusal(
        `${target.name} has bytes that are not ${file.encoding}, which an edit would lose.`,
      )
    }
    return recordVersion(target, await writeText(target, { ...file, text: change(file) }), agent)
  })
}
