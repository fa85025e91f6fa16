/** Named locks for the whole process, as Web Locks are in Node 24. */

type HoldLock = <Value>(name: string, work: () => Promise<Value>) => Promise<Value>

const lastHolders = new Map<string, Promise<unknown>>()

let hold: HoldLock = async (name, work) => {
  const held = (lastHolders.get(name) ?? Promise.resolve()).then(work, work)
  lastHolders.set(name, held)
  try {
    return await held
  } finally {
    if (lastHolders.get(name) === held) lastHolders.delete(name)
  }
}

/** Runs the work once all earlier work under that name has ended. */
export const holdLock: HoldLock = (name, work) => hold(name, work)

/** A worker thread has its own copy of this module, so it must ask the main thread for its locks. */
export function delegateLocks(toMainThread: HoldLock): void {
  hold = toMainThread
}
