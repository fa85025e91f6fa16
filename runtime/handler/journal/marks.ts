/** How a checkpoint describes the effects that it commits, so that a replay can recognise them. */
import type { Mark } from '../../../protocol/work/commits.js'
import { sourceName } from '../../../protocol/api/sources.js'
import { mapValues } from '../../../support/json.js'
import { hash } from '../../../support/hash.js'
import type { Collected, Pending } from './scope.js'

const LONGEST_NAME = 200
/** What often differs on a replay: times in milliseconds, `Math.random()`, ISO times and UUIDs. */
const UNSTEADY =
  /\b[12]\d{12}\b|\b0\.\d{10,}|\d{4}-\d\d-\d\dT[\d:.]+|\b[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}/g

export function markOf({ effect, tick, anchor }: Collected): Mark {
  const [what, value] = describe(effect)
  const digest = value === undefined ? '' : digestOf(JSON.stringify(value))
  const place = anchor ?? (tick.cause === 'plain' ? undefined : '')
  return place === undefined ? [what, digest] : [what, digest, place]
}

/** A hash of the value without its unsteady parts. If it has any, a dot and a hash of all follow. */
export function digestOf(json: string): string {
  const steady = json.replace(UNSTEADY, '')
  return steady.length === json.length ? hash(json) : `${hash(steady)}.${hash(json)}`
}

export function steadyPart(digest = ''): string {
  return digest.split('.', 1)[0] ?? ''
}

/** The `what` of a write's mark. */
export function writeOf(type: string, key: string, shared?: string): string {
  const name = key.length > LONGEST_NAME ? `${key.slice(0, LONGEST_NAME)}…${hash(key)}` : key
  const collection = type.replace(/^state:/, '')
  return `write "${name}" in ${collection}${shared === undefined ? '' : ` of ${shared}`}`
}

export function kindOf(what: string): string {
  return what.split(' ', 1)[0] ?? ''
}

/** The agent's own rows may differ between releases, and are nothing that a user could mend. */
export function isInternal(what: string): boolean {
  return ['change', 'steer', 'request'].includes(kindOf(what))
}

/** A row that a replay writes under another key, such as a random one, has the same digest. */
function withoutKey({ key, value }: { key: string; value?: object }): object | undefined {
  return value && mapValues({ ...value }, (field) => (field === key ? '\0' : field))
}

/** A write's `what` without the row's key. */
export function collectionOf(what: string): string {
  return what.slice(what.lastIndexOf('" in '))
}

function describe(effect: Pending): [what: string, value?: unknown] {
  switch (effect.kind) {
    case 'write':
      return [writeOf(effect.type, effect.key, effect.shared), withoutKey(effect)]
    case 'shared':
      return [writeOf(effect.type, effect.key, effect.id), withoutKey(effect)]
    case 'send':
      return [`send to ${effect.url}`, [effect.type, effect.payload]]
    case 'spawn':
      return [`spawn ${effect.child.url}`]
    case 'change':
      return [`change ${effect.change.type} ${effect.change.key}`]
    case 'observe':
      return [`observe ${sourceName(effect.source)}`]
    case 'unobserve':
      return [`unobserve ${effect.name}`]
    case 'schedule':
      return [`schedule ${effect.schedule.id}`, effect.schedule]
    case 'cancel':
      return [`cancel ${effect.url}`]
    case 'request':
      return [`request ${effect.row.key}`]
    case 'mkdb':
    case 'unschedule':
    case 'steer':
      return [`${effect.kind} ${effect.id}`]
    case 'migrated':
    case 'stop':
      return [effect.kind]
  }
}
