/** Text and JSON from the command line, a file or standard input. */
import { readFile } from 'node:fs/promises'
import { buffer } from 'node:stream/consumers'
import { checkPriority } from '../protocol/api/queue.js'
import { decodeText, parseJson } from '../protocol/decode.js'
import { hasCode, messageOf, WakelogError } from '../protocol/errors.js'
import { mistake } from './mistake.js'

export async function readStandardInput(): Promise<string> {
  return decode(await buffer(process.stdin), 'Standard input')
}

/** Reads JSON itself, `@file`, or `-` for standard input. A flag that is not given is undefined. */
export async function readJson(argument: string | undefined, what: string): Promise<unknown> {
  if (argument === undefined) return undefined
  if (argument === '-') return parseFile(await readStandardInput(), 'Standard input')
  if (/^@./.test(argument)) return parseFile(await readText(argument.slice(1)), argument.slice(1))
  try {
    return parseJson(argument, what)
  } catch (error) {
    // Shells differ in what they do to quotes, and a file is the same in all of them.
    const message = `${messageOf(error)} To read it from a file, write @ before the file's name.`
    throw new WakelogError('INVALID_JSON', message)
  }
}

export function readPriority(argument: string | undefined): number | undefined {
  const isNumber = argument !== undefined && /^[+-]?\d+$/.test(argument)
  return checkPriority(isNumber ? Number(argument) : argument, '--priority')
}

async function parseFile(text: string, what: string): Promise<unknown> {
  try {
    return parseJson(text, what)
  } catch (error) {
    const cause =
      hasCode(error, 'INVALID_JSON') && (await import('./json-error.js')).describeJsonError(text)
    throw cause ? new WakelogError('INVALID_JSON', `${what} is not valid JSON: ${cause}.`) : error
  }
}

export async function readText(file: string): Promise<string> {
  const bytes = await readFile(file).catch((error: unknown) => {
    throw mistake(`Cannot read ${file}: ${messageOf(error)}. Check the path.`)
  })
  return decode(bytes, file)
}

/** Also UTF-16 with no byte-order mark, which shows as a zero beside a first letter that is ASCII. */
function decode(bytes: Buffer, what: string): string {
  const [first, second] = bytes
  const isUnmarked = bytes.length % 2 === 0 && (first === 0) !== (second === 0)
  const mark = first === 0 ? [0xfe, 0xff] : [0xff, 0xfe]
  const text = decodeText(isUnmarked ? Buffer.concat([Buffer.from(mark), bytes]) : bytes, what)
  if (!text.includes('\0')) return text
  throw mistake(`${what} is not text in one encoding: it holds zero bytes. Save it as UTF-8.`)
}
