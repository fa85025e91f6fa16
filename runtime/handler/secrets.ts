import { isObject } from '../../support/json.js'

/** A shorter value would match ordinary words. */
const SHORTEST_SECRET = 8

/** A JSON value with each of the entity's secrets in its strings replaced by the secret's name. */
export function hideSecrets<Value>(value: Value, secrets: Record<string, string>): Value {
  const hidden = Object.entries(secrets)
    .filter(([, secret]) => secret.length >= SHORTEST_SECRET)
    .sort(([, a], [, b]) => b.length - a.length)
    // A tool's JSON result is text by now, so a secret in it may be escaped.
    .flatMap(([name, secret]) =>
      [secret, JSON.stringify(secret).slice(1, -1)].map((form) => ({ name, form })),
    )

  function hide(item: unknown): unknown {
    if (typeof item === 'string') {
      return hidden.reduce(
        (text, { name, form }) => text.replaceAll(form, () => `[secret ${name}]`),
        item,
      )
    }
    if (Array.isArray(item)) return item.map(hide)
    if (!isObject(item)) return item
    return Object.fromEntries(Object.entries(item).map(([key, each]) => [hide(key), hide(each)]))
  }
  return hidden.length > 0 ? (hide(value) as Value) : value
}
