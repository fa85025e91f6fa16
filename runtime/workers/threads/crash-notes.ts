/**
 * A thread's code can still end the whole process: V8 aborts on a large allocation at the heap's cap,
 * and a native addon may crash. The server's crash marker sees the main thread alone. So for a while
 * after an unclean start, each thread keeps a file that names the wake on its stack.
 */
import { mkdirSync, openSync, readdirSync, readFileSync } from 'node:fs'
import { rmSync, writeFileSync, writeSync } from 'node:fs'
import { join } from 'node:path'
import { threadId } from 'node:worker_threads'
import type { Claim } from '../../../protocol/work/claims.js'
import { tryParseJson } from '../../../support/json.js'

export type NotedWake = Pick<Claim, 'uid' | 'wakeId'>

/** Where threads keep their notes. Wakes that start before `until` are noted for as long as they run. */
export interface NoteTaking {
  folder: string
  until: number
}

const WARY_MS = 30_000
/** The wakes that were named at earlier deaths, once for each. */
const EARLIER = 'earlier'
const DEATHS_TO_FORGET = 3

/**
 * Gives the wakes that were named as the process died, once for each death since the last clean stop.
 * It throws if the folder cannot be written.
 */
export function openNotes(folder: string): { named: NotedWake[]; taking: NoteTaking } {
  mkdirSync(folder, { recursive: true, mode: 0o700 })
  const lines = readdirSync(folder).flatMap((name) => {
    const all = readFileSync(join(folder, name), 'utf8').split('\n')
    if (name !== EARLIER) rmSync(join(folder, name))
    return (name === EARLIER ? all : all.slice(0, 1)).filter((line) => tryParseJson(line))
  })
  // A wake that is parked now starts afresh when it is resumed.
  const open = lines.filter(
    (line) => lines.filter((each) => each === line).length < DEATHS_TO_FORGET,
  )
  writeFileSync(join(folder, EARLIER), open.join('\n'))

  const named = lines.map((line) => JSON.parse(line) as NotedWake)
  return { named, taking: { folder, until: Date.now() + WARY_MS } }
}

/** Notes outlive only a process that dies, and a thread that is lost has been blamed already. */
export function dropNotes(folder: string, thread?: number): void {
  try {
    rmSync(thread ? join(folder, String(thread)) : folder, { recursive: true, force: true })
  } catch {
    // A folder that cannot be changed has no notes of ours.
  }
}

export const encodeNote = ({ uid, wakeId }: NotedWake): string => JSON.stringify({ uid, wakeId })

/** In a thread: gives what writes its note, which is '' for nobody. Nothing needs to be synced. */
export function noteWriter({ folder }: NoteTaking): (note: string) => void {
  let file: number | undefined
  let written = ''
  return (note) => {
    if (note === written) return
    written = note
    try {
      writeSync((file ??= openSync(join(folder, String(threadId)), 'w')), `${note}\n`, 0)
    } catch {
      // A full disk must not stop the handler. It only goes unwatched.
    }
  }
}
