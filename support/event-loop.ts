/**
 * Long work gives the event loop a turn now and then. Node accepts one connection in each turn, so
 * with turns of 10 ms a caller behind 300 new connections would wait three seconds. While
 * connections keep coming, that work therefore stands back, and the turns are short.
 */

/** How long it stands back at a time. */
const ACCEPTING_MS = 10

let accepting: Promise<void> | undefined
let hasAccepted = false

/** Resolves once I/O has had its turn. */
export async function nextTurn(): Promise<void> {
  await new Promise(setImmediate)
  if (accepting) await accepting
}

/** A server calls this for each connection that it accepts. */
export function noteConnection(): void {
  hasAccepted = true
  accepting ??= acceptMore()
}

async function acceptMore(): Promise<void> {
  // The turn of the first connection has yet to end.
  await new Promise(setImmediate)
  const until = performance.now() + ACCEPTING_MS
  do {
    hasAccepted = false
    await new Promise(setImmediate)
  } while (hasAccepted && performance.now() < until)
  accepting = undefined
}
