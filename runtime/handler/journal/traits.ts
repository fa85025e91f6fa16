/** What the journal notes of a call besides its name, so that a replay can tell it from another. */
import type { Fields, Wait } from '../../../protocol/work/commits.js'
import { hash } from '../../../support/hash.js'
import { digestOf, steadyPart } from './marks.js'

const MOST_FIELDS = 64
const LONGEST_FIELD = 40
const FRAMES = 20

/** A loop makes many closures of one source. */
let last = { source: '', hash: '' }

/** White space is left out, so that indenting a step does not change it. */
export function hashSource(code: (...args: never[]) => unknown): string {
  const source = Function.prototype.toString.call(code)
  if (source !== last.source) last = { source, hash: hash(source.replaceAll(/\s+/g, '')) }
  return last.hash
}

/** Times and the like are left out. What is no JSON is refused by whatever takes it. */
export function hashInput(input: unknown): string {
  try {
    return steadyPart(digestOf(JSON.stringify([input])))
  } catch {
    return ''
  }
}

/** What a wait is for, apart from its name and its timeout. */
export function askedBy(wait: Wait): Fields {
  switch (wait.for) {
    case 'time':
      return { milliseconds: String(wait.milliseconds) }
    case 'runs':
      return { to: wait.url }
    case 'reply':
      return { to: `${wait.url} ${wait.type ?? ''}`.trim(), ...payloadFields(wait.payload) }
    case 'request':
      return payloadFields(wait.payload)
  }
}

export function payloadFields(payload: unknown): Fields {
  const fields: Fields = {}
  let room = MOST_FIELDS
  // Breadth first, so that one long list does not keep the other fields from being told apart.
  const queue: [string, unknown][] = [['payload', payload]]
  for (const [path, value] of queue) {
    const keys = typeof value === 'object' && value !== null ? Object.keys(value).sort() : []
    if (keys.length > 0 && keys.length <= room) {
      room -= keys.length
      for (const key of keys) queue.push([`${path}.${key}`, Reflect.get(value as object, key)])
    } else {
      const text = JSON.stringify(value ?? null)
      fields[path] = text.length > LONGEST_FIELD ? `#${digestOf(text)}` : text
    }
  }
  return fields
}

/** The lines and columns of the running code's synchronous frames, innermost first. */
export function callSite(): string {
  const limit = Error.stackTraceLimit
  // Some hosts freeze it.
  Reflect.set(Error, 'stackTraceLimit', FRAMES)
  const frames = (new Error().stack ?? '').split('\n')
  Reflect.set(Error, 'stackTraceLimit', limit)
  const end = frames.findIndex((frame) => /at async |\bnode:/.test(frame))
  return frames
    .slice(0, end === -1 ? undefined : end)
    .map((frame) => /:\d+:\d+(?=\)?$)/.exec(frame)?.[0].concat(';') ?? '')
    .join('')
}

/** An await that one execution makes and another does not cuts a site short. */
export function isSameSite(one: string, other: string): boolean {
  return one.startsWith(other) || other.startsWith(one)
}
