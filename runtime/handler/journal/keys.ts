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
