import type { Calls } from '../client/calls.js'
import { hasCode, WakelogError } from '../protocol/errors.js'
import { didYouMean } from '../support/suggest.js'
import { parseEntityUrl } from '../protocol/api/urls.js'
import { connect, type GlobalOptions } from './connect.js'

/** A better error for an entity that was not found: its type is mistyped, its id is, or it is new. */
export async function suggestEntity(
  error: WakelogError,
  given: string,
  options: GlobalOptions,
  canSpawn: boolean,
): Promise<WakelogError> {
  try {
    const hint = await nearestIn(connect(options), given)
    const create = canSpawn ? 'Add --spawn to create it' : 'Create it with "agents spawn"'
    const remedy = `${create}, or list the entities with "agents ps".`
    const message = `No entity ${parseEntityUrl(given).url}.${hint} ${remedy}`
    return hint === undefined ? error : new WakelogError(error.code, message)
  } catch (other) {
    return hasCode(other, 'UNKNOWN_TYPE') ? other : error
  }
}

/**
 * Only the most recently active are looked at, so that a mistake is quick on any server. It gives
 * `undefined` if the entity is there, and the error is about another.
 */
async function nearestIn(client: Calls, given: string): Promise<string | undefined> {
  const { type, id } = parseEntityUrl(given)
  const { entities } = await client.list({ type })
  if (entities.length === 0) await client.type(type)
  const ids = entities.map(({ url }) => parseEntityUrl(url).id)
  if (ids.includes(id)) return undefined

  // Any two short ids are near each other, but "b" is no way to mistype "a".
  const letters = new Set(id.toLowerCase())
  const alike = ids.filter((other) =>
    other
      .toLowerCase()
      .split('')
      .some((each) => letters.has(each)),
  )
  return didYouMean(id, alike).replace('"', `"/${type}/`)
}
