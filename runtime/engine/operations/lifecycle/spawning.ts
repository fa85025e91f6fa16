/** A spawn that a caller asks for. */
import { parseCondition } from '../../../../protocol/api/conditions.js'
import { reaches } from '../../../../protocol/api/identity.js'
import { entity as entitySource } from '../../../../protocol/api/sources.js'
import { parseEntityUrl } from '../../../../protocol/api/urls.js'
import { entityExists, WakelogError } from '../../../../protocol/errors.js'
import type { EntityRecord, Target } from '../../../store/records/streams.js'
import type { Operation } from '../../write/writer.js'
import type { OperationDeps } from '../deps.js'
import { checkMessage, checkSpawn, type SpawnInput } from '../inputs.js'
import { living } from '../status.js'
import { checkNotErasing } from '../subjects/records.js'
import { subscribe } from '../triggers/subscriptions.js'
import { checkSameSpawn, createEntity } from './lifecycle.js'

/** Checks the input, and gives the operation. A repeat of it finds the entity, and creates none. */
export async function spawning(
  address: Target,
  options: SpawnInput,
  deps: OperationDeps,
): Promise<Operation<{ entity: EntityRecord; created: boolean }>> {
  const spawn = await checkSpawn(address, options, deps)
  const parentUrl = options.parent === undefined ? undefined : parseEntityUrl(options.parent).url
  const { initialMessage: payload, initialMessageType: type, from } = options
  if (payload !== undefined) {
    spawn.message = await checkMessage(address, { payload, type, from: parentUrl ?? from }, deps)
  }

  const source = entitySource(address.path)
  const condition = options.wake === undefined ? undefined : parseCondition(options.wake, source)
  if (condition && !parentUrl)
    throw new WakelogError(
      'INVALID_REQUEST',
      '"wake" says when to wake the parent. Give a "parent" too.',
    )

  return async (draft) => {
    const parent =
      parentUrl === undefined ? undefined : await living(draft, { ...address, path: parentUrl })
    const existing = await draft.entityAt(address)
    if (existing) {
      const isAnothers = options.owner && existing.subject !== options.owner.subject
      if (isAnothers || !reaches(address.caller, existing.subject))
        throw entityExists(address.path, 'with another owner')
      // An end user gives no arguments, so what the type gives may have changed meanwhile.
      const args = address.caller?.isEndUser ? undefined : spawn.args
      await checkSameSpawn(draft, existing, { args, parent })
      return { entity: existing, created: false }
    }
    if (options.owner && parent?.subject !== undefined && parent.subject !== options.owner.subject)
      throw new WakelogError('INVALID_REQUEST', `A child of ${parent.path} has that one's owner.`)
    await checkNotErasing(draft, { ...address, subject: spawn.owner?.subject })
    const { entity } = await createEntity(draft, address, { ...spawn, parent }, deps)
    if (parent && condition)
      await subscribe(draft, parent, { kind: 'observe', source, condition }, deps.limits)
    return { entity, created: true }
  }
}
