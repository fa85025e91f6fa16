/** How a general stream ends: by deletion or by expiry. Its data stays while a fork needs it. */
import { quote, WakelogError } from '../../../protocol/errors.js'
import type { Address, GeneralRecord, StreamRecord } from '../../store/records/streams.js'
import type { Draft } from '../../engine/write/draft.js'

const TRIGGER = 'expiry'
const LONGEST_SLACK_MS = 60_000

export function isGone({ deleted, deadline = Infinity }: GeneralRecord, now: number): boolean {
  return deleted === true || deadline <= now
}

/** Throws unless the record is of a stream that can still be used. */
export function liveStream(
  record: StreamRecord | undefined,
  { path }: Address,
  now: number,
): GeneralRecord {
  if (record?.kind === 'general' && !isGone(record, now)) return record
  if (record?.kind === 'general' && record.forks > 0) throw streamDeleted(record)
  const message = `No stream ${nameOf({ path })}. Create it with PUT.`
  throw new WakelogError('STREAM_NOT_FOUND', message)
}

export function streamDeleted(record: GeneralRecord): WakelogError {
  return new WakelogError('STREAM_GONE', `The stream ${nameOf(record)} was deleted or has expired.`)
}

export function nameOf({ path }: Pick<Address, 'path'>): string {
  return quote(path.slice(path.indexOf(':') + 1))
}

export function needsRenewal({ ttl, deadline = 0 }: GeneralRecord, now: number): boolean {
  return ttl !== undefined && deadline < now + ttl * 1000
}

/** Extends the deadline by a little more than the time to live, so that most reads need not write. */
export function renew(draft: Draft, record: GeneralRecord): void {
  if (!needsRenewal(record, draft.now)) return
  const life = (record.ttl ?? 0) * 1000
  record.deadline = draft.now + life + Math.min(life / 10, LONGEST_SLACK_MS)
  draft.save(record)
}

export function armExpiry(draft: Draft, record: GeneralRecord): void {
  if (record.deadline !== undefined)
    draft.put('triggers', record, TRIGGER, { kind: 'expiry', dueAt: record.deadline })
}

/** A renewal leaves the trigger alone, so it may find that the stream has longer to live. */
export async function fireExpiry(draft: Draft, record: StreamRecord): Promise<void> {
  if (record.kind !== 'general') return
  if (isGone(record, draft.now)) await remove(draft, record)
  else armExpiry(draft, record)
}

export async function remove(draft: Draft, record: GeneralRecord): Promise<void> {
  if (record.forks > 0) {
    if (record.deleted) return
    record.deleted = true
    draft.delete('triggers', record, TRIGGER)
    return markEnd(draft, record, 'deleted')
  }

  draft.erase(record)
  const source = record.source && (await draft.stream(record.source.stream))
  if (source?.kind !== 'general') return
  source.forks--
  draft.save(source)
  if (isGone(source, draft.now)) await remove(draft, source)
}

/** Tells readers and subscribers that the stream has ended. The event is no append. */
export function markEnd(draft: Draft, record: GeneralRecord, key: 'closed' | 'deleted'): void {
  draft.append(record, { type: 'end', key, operation: 'insert', value: {} })
}
