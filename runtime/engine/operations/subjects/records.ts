/** A subject has a record only while it has secrets, such as sign-ins, or is being erased. */
import type { Principal, SubjectRef } from '../../../../protocol/api/identity.js'
import { quote, WakelogError } from '../../../../protocol/errors.js'
import type { Address, EntityRecord, SubjectRecord } from '../../../store/records/streams.js'
import { ONLY } from '../../../store/records/tables.js'
import type { Draft } from '../../write/draft.js'

export function subjectAddress({ workspace, subject }: SubjectRef): Address {
  return { workspace, path: `subject:${subject}` }
}

export async function ensureSubject(draft: Draft, ref: SubjectRef): Promise<SubjectRecord> {
  const address = subjectAddress(ref)
  const found = await draft.streamAt(address)
  if (found?.kind === 'subject') return found
  return draft.create({ ...address, kind: 'subject', name: ref.subject } as const)
}

/** A subject gains nothing while it is being erased, or the erasure might never end. */
export async function checkNotErasing(
  draft: Draft,
  { workspace, subject }: { workspace: string; subject?: string },
): Promise<void> {
  if (subject === undefined) return
  const record = await draft.streamAt(subjectAddress({ workspace, subject }))
  if (record?.kind !== 'subject' || !record.erasing) return
  const message = `The data of ${quote(subject)} is being erased. Try again once that is done.`
  throw new WakelogError('SUBJECT_ERASING', message)
}

/** With the claims that it had when it spawned the root. */
export async function ownerOf(draft: Draft, entity: EntityRecord): Promise<Principal | undefined> {
  if (entity.subject === undefined) return undefined
  const origin = entity.hasEndowment ? await draft.get('origins', entity, ONLY) : undefined
  return { subject: entity.subject, claims: origin?.claims ?? {} }
}
