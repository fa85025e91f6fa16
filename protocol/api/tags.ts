import type { Tags } from './entities.js'
import { quote, WakelogError } from '../errors.js'
import { checkName, overLimit, type Limits } from '../limits.js'

/** The one tag that end users see. */
export const TITLE = 'title'

/** A title is one line, with no space at either end. */
export function toTitle(text: unknown): string {
  if (typeof text === 'string')
    return text
      .replace(/[\s\p{Cc}]+/gu, ' ')
      .trim()
      .toWellFormed()
  throw new WakelogError('INVALID_VALUE', `The title is ${quote(text)}. Give a string.`)
}

export function checkTags(tags: Tags, limits: Limits): void {
  const entries = Object.entries(tags)
  if (entries.length > limits.tags) throw overLimit(`${entries.length} tags`, 'tags', limits)

  for (const [key, value] of entries) {
    if (checkName("A tag's key", key, limits).includes('=')) {
      throw new WakelogError('INVALID_VALUE', `The tag key ${quote(key)} holds "=". Leave it out.`)
    }
    if (value !== '') checkName(`The value of the tag ${quote(key)}`, value, limits)
  }
}

/** Reads tags written as `key=value`. */
export function parseTags(pairs: readonly string[]): Tags {
  return Object.fromEntries(
    pairs.map((pair) => {
      const at = pair.indexOf('=')
      if (at > 0) return [pair.slice(0, at), pair.slice(at + 1)]
      throw new WakelogError('INVALID_VALUE', `${quote(pair)} is not a tag. Write key=value.`)
    }),
  )
}
