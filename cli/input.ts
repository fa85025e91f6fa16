/** Text and JSON from the command line, a file or standard input. */
import { readFile } from 'node:fs/promises'
import { buffer } from 'node:stream/consumers'
import { decodeText, parseJson } from '../protocol/decode.js'
import { messageOf, WakelogError } from '../protocol/errors.js'

export async function readStandardInput(): Promise<string> {
  return decodeText(await buffer(process.stdin), 'Standard input')
}

/** Reads JSON itself, `@file`, or `-` for standard input. */
export async function readJson(argument: string, what: string): Promise<unknown> {
  const file = /^@./.test(argument) ? argument.slice(1) : undefined
  const source = argument === '-' ? 'Standard input' : (file ?? what)
  const text = argument === '-' ? await readStandardInput() : file ? await readText(file) : argument

  return parseJson(text, source)
}

async function readText(file: string): Promise<string> {
  const bytes = await readFile(file).catch((error: unknown) => {
    throw new WakelogError(
      'INVALID_VALUE',
      `Cannot read ${file}: ${messageOf(error)}. Check the path.`,
    )
  })
  return decodeText(bytes, file)
}
