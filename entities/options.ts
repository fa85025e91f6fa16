/** Validates the options of tools and built-in types when they are created. */
import { parseDuration, WakelogError } from '../runtime/authoring.js'
import { isObject, isStringList } from '../support/json.js'
import { isLanguageModel } from '../protocol/language-model.js'
import { didYouMean } from '../support/suggest.js'

const kinds = {
  text: ['a non-empty string', (value) => typeof value === 'string' && value !== ''],
  count: ['a whole number, 1 or more', (value) => Number.isInteger(value) && Number(value) > 0],
  flag: ['true or false', (value) => typeof value === 'boolean'],
  code: ['a function', (value) => typeof value === 'function'],
  object: ['an object', isObject],
  list: ['a list', Array.isArray],
  texts: ['a list of strings', isStringList],
  model: ['an AI SDK language model', isLanguageModel],
  duration: ['a duration, such as 30s', isDuration],
} satisfies Record<string, [wanted: string, holds: (value: unknown) => boolean]>

type Kind = keyof typeof kinds

/** What each option must be. */
export type Fields<Options> = Record<keyof Options, Kind | Kind[]>

/** Throws for an unknown, missing or mistyped option. No error shows a value, which may be secret. */
export function checkOptions<Options extends object>(
  what: string,
  options: Options,
  fields: Fields<Options>,
  ...required: (keyof Options & string)[]
): void {
  if (!isObject(options)) throw badOption(`${what} must be an object.`)
  const known = Object.keys(fields)
  for (const key of Object.keys(options)) checkChoice(`${what} has no option`, key, known)

  for (const [key, given] of Object.entries<Kind | Kind[]>(fields)) {
    const value: unknown = Reflect.get(options, key)
    if (value === undefined && !required.some((each) => each === key)) continue
    const allowed = [given].flat().map((kind) => kinds[kind])
    if (allowed.some(([, holds]) => holds(value))) continue
    throw badOption(`${what}.${key} must be ${allowed.map(([wanted]) => wanted).join(', or ')}.`)
  }
}

export function checkChoice(problem: string, given: string, known: readonly string[]): void {
  if (!known.includes(given)) throw badOption(notAmong(problem, given, known))
}

/** Such as: `There is no tool "raed". Did you mean "read"?` */
export function notAmong(problem: string, given: string, known: readonly string[]): string {
  const choices = known.length > 0 ? ` Use one of: ${known.join(', ')}.` : ' There are none.'
  return `${problem} ${JSON.stringify(given)}.${didYouMean(String(given), known) || choices}`
}

export function badOption(message: string): WakelogError {
  return new WakelogError('INVALID_CONFIG', message)
}

function isDuration(value: unknown): boolean {
  try {
    return parseDuration(value, 'It') > 0
  } catch {
    return false
  }
}
