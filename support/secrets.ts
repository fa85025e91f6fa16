import { isObject } from './json.js'

/** A shorter value would match ordinary words. */
const SHORTEST_SECRET = 8

export const placeholderOf = (name: string) => `[secret ${name}]`

/**
 * A JSON value with each secret in its strings replaced by the secret's name. With `short`, so is a
 * string that is, as a whole, a secret too short to be searched for.
 */
export function hideSecrets<Value>(
  value: Value,
  secrets: Record<string, string>,
  { short = false } = {},
): Value {
  const names = new Map(
    short
      ? Object.entries(secrets).flatMap(([name, secret]) => (secret ? [[secret, name]] : []))
      : [],
  )
  const hidden = Object.entries(secrets)
    .filter(([, secret]) => secret.length >= SHORTEST_SECRET)
    .sort(([, a], [, b]) => b.length - a.length)
    // A tool's JSON result is text by now, so a secret in it may be escaped.
    .flatMap(([name, secret]) =>
      [secret, JSON.stringify(secret).slice(1, -1)].map((form) => ({ name, form })),
    )

  const hideIn = (whole: string) =>
    hidden.reduce((text, { name, form }) => text.replaceAll(form, () => placeholderOf(name)), whole)

  function hide(item: unknown): unknown {
    if (typeof item === 'string') {
      const name = names.get(item)
      return name === undefined ? hideIn(item) : placeholderOf(name)
    }
    if (Array.isArray(item)) return item.map(hide)
    if (!isObject(item)) return item
    return Object.fromEntries(Object.entries(item).map(([key, each]) => [hideIn(key), hide(each)]))
  }
  return hidden.length + names.size > 0 ? (hide(value) as Value) : value
}
