/** How long work shares the event loop with other callers. */
import { performance } from 'node:perf_hooks'

/** How long work waits, at a time, for connections to be accepted. */
const ACCEPTING_MS = 10
/** After the loop has been busy for this long, bulk work rests for a third of that, up to a bound. */
const BUSY_MS = 15
const LONGEST_REST_MS = 20
/** If the loop has been idle for this long between two pieces, that was rest enough. */
const IDLE_MS = 100

let accepting: Promise<void> | undefined
let hasAccepted = false
let resting: Promise<void> | undefined
/** The loop's active time in all, when bulk work went on after its last rest. */
let stretchFrom: number | undefined
let idleAtLastPiece = 0

/**
 * Resolves once I/O has had its turn. Node accepts one connection in each turn, so with turns of
 * 10 ms a caller behind 300 new connections would wait three seconds. While connections keep coming,
 * this therefore lets more turns pass, and they are short.
 */
export async function nextTurn(): Promise<void> {
  await new Promise(setImmediate)
  if (accepting) await accepting
}

/**
 * For bulk work, between two of its pieces. A short request takes several turns, and one turn would
 * leave it a piece to wait for in each. A rest, which all bulk work takes together, lets it finish.
 */
export async function standBack(): Promise<void> {
  for (;;) {
    await nextTurn()
    if (!resting && mayGoOn()) return
    await resting
  }
}

/** Has bulk work stand back each time that it has handled so many bytes. */
export class Pace {
  #bytes = 0

  constructor(private readonly pieceBytes: number) {}

  add(bytes: number): void {
    this.#bytes += bytes
  }

  async standBackIfDue(): Promise<void> {
    if (this.#bytes < this.pieceBytes) return
    this.#bytes = 0
    await standBack()
  }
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

/** If not, it begins a rest. The first piece after one always may, however busy the loop is. */
function mayGoOn(): boolean {
  const { active, idle } = performance.eventLoopUtilization()
  if (stretchFrom === undefined || idle - idleAtLastPiece > IDLE_MS) stretchFrom = active
  idleAtLastPiece = idle
  const busyMs = active - stretchFrom
  if (busyMs >= BUSY_MS) resting = rest(Math.min(busyMs / 3, LONGEST_REST_MS))
  return !resting
}

async function rest(milliseconds: number): Promise<void> {
  await new Promise((resolve) => setTimeout(resolve, milliseconds))
  resting = stretchFrom = undefined
}
