/**
 * Large JSON bodies. A look at the bytes, before any parse, refuses those that are nested too deeply or
 * would not fit the heap. The rest take turns, so that only a part of the heap is ever parsed bodies.
 */
import { getHeapStatistics } from 'node:v8'
import { decodeText } from '../../protocol/decode.js'
import { WakelogError } from '../../protocol/errors.js'
import { longestBody, overLimit, type Limits } from '../../protocol/limits.js'
import { HEAP } from '../../support/json.js'
import { Gate } from './gate.js'

/** A shorter body is parsed with no more ado. */
export const LARGE_BODY_BYTES = 64 * 1024

/** How much deeper than its payload a body may be. The payload's own depth is checked after the parse. */
const ENVELOPE_DEPTH = 8

/** A message is in memory twice while it is handled, and the rest of the server needs room too. */
const HEAP_SHARE = 4

/** How many copies of a body's text there are until it is stored: as sent, as an event, in the mailbox. */
const TEXT_COPIES = 3

/** How many of the largest bodies are read at once. */
const READ_AT_ONCE = 4

/** A slow sender, or a route that may wait, gives up its room after this long. */
const LONGEST_TURN_MS = 250

const code = (character: string) => character.charCodeAt(0)
const [QUOTE, BACKSLASH, COMMA, SPACE] = [code('"'), code('\\'), code(','), code(' ')]
const [OPEN_OBJECT, CLOSE_OBJECT] = [code('{'), code('}')]
const [OPEN_ARRAY, CLOSE_ARRAY, COLON] = [code('['), code(']'), code(':')]

function heapShare(): number {
  return Math.floor(getHeapStatistics().heap_size_limit / HEAP_SHARE)
}

/** Throws unless a body is safe to parse. Gives about what it will then take of the heap. */
export function checkJsonBody(body: Uint8Array, limits: Limits, most = heapShare()): number {
  if (body.length < LARGE_BODY_BYTES) return 0
  const isUtf16 = body[0] === 0xff || body[0] === 0xfe
  const bytes = isUtf16
    ? Buffer.from(decodeText(body, 'The body'))
    : Buffer.from(body.buffer, body.byteOffset, body.length)
  const heapBytes = scan(bytes, limits)
  if (heapBytes <= most) return heapBytes

  if (bytes.length > limits.messageBytes + LARGE_BODY_BYTES)
    throw overLimit(`The body has ${bytes.length} bytes`, 'messageBytes', limits)
  const [needs, has] = [heapBytes, most].map((each) => Math.ceil(each / 2 ** 20))
  const message = `The body would take about ${needs} MiB of memory once it is parsed: the limit is ${has} MiB, a quarter of the server's heap. Send fewer objects and arrays, or start the server with a higher --max-old-space-size.`
  throw new WakelogError('LIMIT_EXCEEDED', message)
}

/** Text that is not JSON is left to the parser, which says what is wrong with it. */
function scan(bytes: Buffer, limits: Limits): number {
  const first = bytes.find((byte) => byte > SPACE && byte < 0x80)
  if (first !== OPEN_OBJECT && first !== OPEN_ARRAY) return bytes.length

  const deepest = limits.jsonDepth + ENVELOPE_DEPTH
  let [heapBytes, depth, lastString] = [0, 0, 0]
  for (let at = 0; at < bytes.length; at++) {
    const byte = bytes[at] ?? SPACE
    if (byte === QUOTE) {
      const start = at
      at = endOfString(bytes, at)
      heapBytes += lastString = HEAP.string + at - start
    } else if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) {
      heapBytes += byte === OPEN_OBJECT ? HEAP.object : HEAP.array
      if (++depth > deepest) throw overLimit('The body is nested too deeply', 'jsonDepth', limits)
    } else if (byte === CLOSE_OBJECT || byte === CLOSE_ARRAY) {
      depth--
    } else if (byte === COMMA) {
      heapBytes += HEAP.slot
    } else if (byte === COLON) {
      // That string was a key, which objects share.
      heapBytes -= lastString
    }
  }
  return heapBytes
}

/** Where the closing quote is. One that follows an odd number of backslashes is escaped. */
function endOfString(bytes: Buffer, start: number): number {
  for (let end = start; (end = bytes.indexOf(QUOTE, end + 1)) !== -1;) {
    let before = end - 1
    while (bytes[before] === BACKSLASH) before--
    if ((end - before) % 2 === 1) return end
  }
  return bytes.length
}

/** A body, and the function that frees its room. */
interface Admitted {
  bytes: Uint8Array
  free?: () => void
}

export class LargeBodies {
  readonly #reading: Gate
  readonly #parsing: Gate

  constructor(
    private readonly limits: Limits,
    private readonly most = heapShare(),
  ) {
    this.#reading = new Gate(READ_AT_ONCE * limits.messageBytes)
    this.#parsing = new Gate(most / 2)
  }

  /** Reads a body, and resolves when it may be parsed. `length` is what its sender has declared. */
  async admit(
    workspace: string,
    length: number,
    read: () => Promise<Uint8Array>,
    mayWait: () => boolean,
  ): Promise<Admitted> {
    // Until it is read, a body waits in its connection.
    const isLarge = length >= LARGE_BODY_BYTES && length <= longestBody(this.limits)
    const turn = isLarge ? await this.#reading.enter(workspace, length) : undefined
    const timer = turn && setTimeout(turn, LONGEST_TURN_MS)
    try {
      const bytes = await read()
      clearTimeout(timer)
      if (bytes.length < LARGE_BODY_BYTES) return { bytes }
      const heapBytes = checkJsonBody(bytes, this.limits, this.most) + TEXT_COPIES * bytes.length
      const free = await this.#parsing.enter(workspace, heapBytes)
      if (mayWait()) setTimeout(free, LONGEST_TURN_MS).unref()
      return { bytes, free }
    } finally {
      turn?.()
    }
  }
}
