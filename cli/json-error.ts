/** Where a file is not JSON, and why. `JSON.parse` names no line, and often not the cause. */
import { parseTree, printParseErrorCode, type ParseError } from 'jsonc-parser'

/** The ending of a sentence that begins "… is not valid JSON". It shows none of the text. */
export function describeJsonError(text: string): string | undefined {
  if (text.trim() === '') return 'it is empty'
  const errors: ParseError[] = []
  parseTree(text, errors, { disallowComments: true })
  const [error] = errors
  if (!error) return undefined

  const before = text.slice(0, error.offset)
  const lines = before.split(/\r\n?|\n/)
  const place = `line ${lines.length}, column ${(lines.at(-1)?.length ?? 0) + 1}`
  return `at ${place}, ${causeOf(error, before, text.slice(error.offset))}`
}

function causeOf({ error }: ParseError, before: string, rest: string): string {
  const name = printParseErrorCode(error)
  if (name === 'InvalidCommentToken') return 'remove the comment'
  if (name === 'InvalidEscapeCharacter') return 'write each backslash twice'
  if (before.trimEnd().endsWith(',') && /^[\]}]/.test(rest)) return 'remove the comma before this'
  if (rest.startsWith('```')) return 'remove the Markdown fence'
  if (/^['‘’“”„]/.test(rest)) return 'use straight double quotes'
  if (/^[^\S \t\r\n]|^\u200B/.test(rest)) return 'use a plain space'
  if (/^-?(NaN|Infinity)/.test(rest)) return 'write a finite number, or null'
  if (name === 'InvalidSymbol') return 'put names and texts in double quotes'
  if (name === 'EndOfFileExpected') return 'a second value begins, where only one may be'
  return name.replace(/\B[A-Z]/g, ' $&').toLowerCase()
}
