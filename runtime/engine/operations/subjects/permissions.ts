/** What a caller may ask of a command, beyond its route's scope. The rules run outside the writer. */
import {
  OPERATOR,
  reaches,
  type Identity,
  type SubjectRef,
} from '../../../../protocol/api/identity.js'
import { APPROVAL, isForEndUser, requestNotFound } from '../../../../protocol/api/requests.js'
import { parseEntityUrl } from '../../../../protocol/api/urls.js'
import { hasCode, quote, WakelogError } from '../../../../protocol/errors.js'
import type { Handlers, TypeRef } from '../../../../protocol/work/claims.js'
import { isRunnerType } from '../../../../protocol/work/runners.js'
import type { Rules } from '../../../../protocol/work/rules.js'
import { isObject, type JsonObject } from '../../../../support/json.js'
import type { StoredRequest } from '../../../store/records/tables.js'
import type { Reader } from '../../../store/store.js'
import { requestInfo } from '../../read/info.js'
import { notPublic } from '../../read/public/end-user.js'
import { ownedBy } from './erasure.js'

type Types = Pick<Handlers, 'rulesOf' | 'applyRule'>

/** Refuses any option but these, so one that is added later is not an end user's until it is listed. */
export function checkEndUserOptions(given: object, allowed: readonly string[]): void {
  const isSet = (value: unknown) =>
    value !== undefined && !(isObject(value) && Object.keys(value).length === 0)
  const [name] =
    Object.entries(given).find(([key, value]) => !allowed.includes(key) && isSet(value)) ?? []
  if (name) throw forbidden(`The scope chat cannot set "${name}". Leave it out.`)
}

/** The arguments and the tags that a type gives to what an end user spawns. */
export async function publicSpawn(
  types: Types,
  ref: TypeRef,
  { name: subject, claims = {} }: Identity,
): Promise<Rules['spawn']['output']> {
  const { public: rules } = await types.rulesOf(ref)
  if (!rules) throw notPublic(ref.type)
  return rules.spawn ? types.applyRule({ ...ref, rule: 'spawn', input: { subject, claims } }) : {}
}

/** A request passes the `mayAnswer` of its entity's type, and of each ancestor's. */
export async function checkMayAnswer(
  types: Types,
  stored: StoredRequest,
  answer: JsonObject,
  caller: Identity | undefined,
): Promise<void> {
  if (!caller || caller.name === OPERATOR) return
  const { id, workspace, kind, lineage } = stored
  const names = [...new Set(lineage.map((url) => parseEntityUrl(url).type))]

  if (caller.isEndUser) {
    if (!reaches(caller, stored.subject)) throw requestNotFound(id)
    const { public: rules } = await types.rulesOf({ workspace, type: names[0] ?? '' })
    if (!isForEndUser(kind, rules)) throw forbidden('This request needs the scope approve.')
    if (kind === APPROVAL && answer.args !== undefined)
      throw forbidden('Editing the arguments of a call needs the scope approve.')
  }

  const principal = { subject: caller.name, claims: caller.claims ?? {} }
  const input = { principal, request: requestInfo(stored), answer }
  for (const type of names) {
    if (!(await types.rulesOf({ workspace, type })).mayAnswer) continue
    const isAllowed = await types
      .applyRule({ workspace, type, rule: 'mayAnswer', input })
      .catch((error: unknown) => {
        if (!hasCode(error, 'HANDLER_FAILED')) throw error
        return false
      })
    if (!isAllowed) throw forbidden(`${quote(caller.name)} may not give this answer to ${id}.`)
  }
}

/** An end user erases only themselves, and only if they could have purged each of their trees. */
export async function checkMayErase(
  types: Types,
  store: Reader,
  ref: SubjectRef,
  caller: Identity | undefined,
): Promise<void> {
  if (!caller?.isEndUser) return
  if (!reaches(caller, ref.subject))
    throw forbidden('Erasing another subject needs the scope admin.')

  const [parents, roots] = [new Set<string | undefined>(), new Set<string>()]
  for await (const page of ownedBy(store, ref)) {
    for (const each of page) {
      if (each.kind !== 'entity') continue
      if (each.hasChildren) parents.add(each.path)
      if (!each.formerParent && !parents.has(each.parent)) roots.add(each.type)
    }
  }
  for (const type of roots) {
    if (!isRunnerType(type) && !(await types.rulesOf({ workspace: ref.workspace, type })).public)
      throw forbidden('Some of this data is not public, so erasing it needs the scope admin.')
  }
}

function forbidden(message: string): WakelogError {
  return new WakelogError('FORBIDDEN', message)
}
