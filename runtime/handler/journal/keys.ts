/** A call's key is its path: `/step:charge#0/wait:delay#0`. The handler's own scope is ''. */

export type CallKind = 'step' | 'wait'

export function callName(kind: CallKind, name: string): string {
  return `${kind}:${name.replaceAll('%', '%25').replaceAll('/', '%2F')}`
}

/** The keys of the steps around a call, innermost first. */
export function ancestorKeys(key: string): string[] {
  const parent = key.slice(0, key.lastIndexOf('/'))
  return parent === '' ? [] : [parent, ...ancestorKeys(parent)]
}

export function isWaitKey(key: string): boolean {
  return key.startsWith('/wait:', key.lastIndexOf('/'))
}

/** A key without the steps around it: `wait:delay#0`. */
function lastPart(key: string): string {
  return key.slice(key.lastIndexOf('/') + 1)
}

/** The key of a call until a replay knows which it is. No journal has it. */
export function inDoubt(ordinal: string): string {
  return `${ordinal}?`
}

export function anchorOf(key: string): string {
  return lastPart(key.endsWith('?') ? key.slice(0, -1) : key)
}

/** A key without its occurrence, which all calls of one name in one scope share. */
export function seriesOf(key: string): string {
  return key.slice(0, key.lastIndexOf('#'))
}

/** The name that a call was made with. */
export function nameOf(key: string): string {
  return decodeURIComponent(lastPart(seriesOf(key))).replace(/^\w+:/, '')
}

/** A call as people would name it: the step `charge`. */
export function describeCall(key: string): string {
  const [kind, ...name] = decodeURIComponent(lastPart(seriesOf(key))).split(':')
  const isRequest = kind === 'wait' && name[0] === 'request'
  return isRequest
    ? `the request \`${name.slice(1).join(':')}\``
    : `the ${kind} \`${name.join(':')}\``
}
