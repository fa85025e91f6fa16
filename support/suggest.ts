import { closest, distance } from 'fastest-levenshtein'

/** ` Did you mean "chat"?` when a known name is near the given one, else nothing. */
export function didYouMean(given: string, known: readonly string[]): string {
  if (known.length === 0) return ''
  const nearest = closest(given, known)
  const near = distance(given.toLowerCase(), nearest.toLowerCase()) <= Math.max(2, given.length / 3)
  return near ? ` Did you mean "${nearest}"?` : ''
}

/** Says which key of `options` is not a known one, so that a typing error is never ignored. */
export function unknownKey(options: object, known: readonly string[]): string | undefined {
  const key = Object.keys(options).find((candidate) => !known.includes(candidate))
  if (key === undefined) return undefined
  return `unknown key ${JSON.stringify(key)}.${didYouMean(key, known) || ` Use ${known.join(', ')}.`}`
}
