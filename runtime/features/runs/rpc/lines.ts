/** Lines of text from a stream of bytes, as programs on any system write them. */
import { decodeText } from '../../../../protocol/decode.js'

/** A line, or why it cannot be read. Either way, the next one can. */
export type Line = { number: number } & ({ text: string } | { error: unknown })

const [LF, CR] = [0x0a, 0x0d]

/** UTF-8, or UTF-16 with a byte-order mark. A line ends with LF, CRLF or CR. */
export async function* readLines(
  input: AsyncIterable<Uint8Array>,
  mostBytes: number,
  tooLong: () => Error,
): AsyncGenerator<Line> {
  let pieces: Uint8Array[] = []
  let size = 0
  let number = 0
  let previous: number | undefined

  function keep(piece: Uint8Array): void {
    size += piece.length
    if (size > mostBytes) pieces = []
    else pieces.push(piece)
  }

  function end(): Line {
    const [bytes, isTooLong] = [Buffer.concat(pieces), size > mostBytes]
    pieces = []
    size = 0
    number++
    try {
      if (isTooLong) throw tooLong()
      return { number, text: decodeText(bytes, `Line ${number}`) }
    } catch (error) {
      return { number, error }
    }
  }

  for await (const chunk of asUtf8(input)) {
    let start = 0
    for (let at = 0; at < chunk.length; previous = chunk[at++]) {
      if (chunk[at] !== LF && chunk[at] !== CR) continue
      keep(chunk.subarray(start, at))
      start = at + 1
      if (chunk[at] === CR || previous !== CR) yield end()
    }
    keep(chunk.subarray(start))
  }
  if (size > 0) yield end()
}

/** PowerShell writes UTF-16 where it redirects to a file. */
async function* asUtf8(input: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  let head: Buffer | undefined = Buffer.alloc(0)
  let decoder: TextDecoder | undefined
  for await (let chunk of input) {
    if (head) {
      chunk = head = Buffer.concat([head, chunk])
      if (head.length < 2) continue
      const encoding = { fffe: 'utf-16le', feff: 'utf-16be' }[head.toString('hex', 0, 2)]
      decoder = encoding === undefined ? undefined : new TextDecoder(encoding)
      head = undefined
    }
    yield decoder ? Buffer.from(decoder.decode(chunk, { stream: true })) : chunk
  }
  if (head) yield head
}
