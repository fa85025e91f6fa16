/**
 * What one entity gets when it waits for another: a reply, or the texts of its runs. The waiter may
 * come for it after the other's retention, so this also says what outlives that.
 */
import type { Outcome } from '../../../../protocol/api/entities.js'
import type { Failure } from '../../../../protocol/errors.js'
import type { Limits } from '../../../../protocol/limits.js'
import type { Result } from '../../../../protocol/work/commits.js'
import type { EntityRecord } from '../../../store/records/streams.js'
import type { KeptResult, Keyed, Report } from '../../../store/records/tables.js'
import type { StoredWake, Waiter } from '../../../store/records/wakes.js'
import { listWaits } from '../../read/claims.js'
import type { Draft } from '../../write/draft.js'
import { rejection } from './waits.js'

export function replyOf(url: string, { status, result, text, error }: Omit<Outcome, 'id'>): Result {
  if (status === 'completed') return { value: result === undefined ? text : result }
  return failureOf(url, status, error)
}

/** The texts of the completed reports, or a failure if the last for `sender` is not completed. */
export async function reportedTexts(
  draft: Draft,
  target: EntityRecord,
  sender?: string,
): Promise<Result> {
  const reports = (await listReports(draft, target)).map(({ value }) => value)
  const last = sender === undefined ? undefined : reports.findLast(({ from }) => from === sender)
  if (last && last.status !== 'completed') return failureOf(target.path, last.status, last.error)
  return { value: reports.flatMap(({ status, text }) => (status === 'completed' ? text : [])) }
}

function failureOf(url: string, status: string, error: Failure | undefined): Result {
  if (status === 'cancelled')
    return rejection({ code: 'CANCELLED', message: `The work of ${url} was cancelled.` })
  const message = `${url} failed: ${error?.message}`
  return rejection({ code: error?.code ?? 'HANDLER_FAILED', message })
}

async function listReports(draft: Draft, entity: EntityRecord): Promise<Keyed<Report>[]> {
  const rows = entity.reports ? await draft.list('reports', entity) : []
  return rows.sort((a, b) => Number(a.key) - Number(b.key))
}

async function livingParent(draft: Draft, child: EntityRecord): Promise<EntityRecord | undefined> {
  const { workspace, parent: path } = child
  const parent = path === undefined ? undefined : await draft.entityAt({ workspace, path })
  return parent?.stopped ? undefined : parent
}

/**
 * The keys of the reports up to an offset, except those that may yet be collected: all of them while the
 * parent lives, and otherwise each sending entity's last if that went wrong. Of these the newest
 * stay, as many as a view holds of a collection, and the parent's last stays in any case.
 */
export function expiredReports(
  reports: (Pick<Report, 'from' | 'status' | 'offset'> & { key: string; bytes: number })[],
  livingParent: string | undefined,
  to: number,
  limits: Limits,
): string[] {
  const senders = new Set<string | undefined>()
  let [rows, room] = [limits.recentRows, limits.recentBytes]
  const newestFirst = reports.toSorted((a, b) => Number(b.key) - Number(a.key))

  return newestFirst.flatMap(({ key, from, status, offset, bytes }) => {
    const isLast = !senders.has(from)
    senders.add(from)
    if (offset > to) return []

    const isWanted = livingParent ?? (isLast && status !== 'completed' && from?.startsWith('/'))
    const fits = isWanted && --rows >= 0 && (room -= bytes) >= 0
    return fits || (livingParent && isLast && from === livingParent) ? [] : key
  })
}

/** Leaves the result of a child that is about to be erased with its parent, under that one's retention. */
export async function leaveResult(draft: Draft, child: EntityRecord): Promise<void> {
  const parent = await livingParent(draft, child)
  if (!parent) return
  const result = await reportedTexts(draft, child, parent.path)
  draft.put('entries', parent, child.path, { result, offset: parent.head } satisfies KeptResult)
  parent.keepsResults = true
  draft.save(parent)
}

export async function keptResult(
  draft: Draft,
  parent: EntityRecord,
  url: string,
): Promise<Result | undefined> {
  const kept = parent.keepsResults ? await draft.get('entries', parent, url) : undefined
  return (kept as KeptResult | undefined)?.result
}

/** A failing wake, with the replies that it has had but not journaled. Its retry must not ask again. */
export async function withUntakenReplies(
  draft: Draft,
  entity: EntityRecord,
  wake: StoredWake,
): Promise<StoredWake> {
  let kept = wake
  for (const { key, for: kind, target = '', result } of wake.hasWaits
    ? await listWaits(draft, entity)
    : []) {
    if (kind === 'reply' && result && !('error' in result))
      kept = withReply(kept, target, key, result)
  }
  return kept
}

/** Keeps a reply for an asker that has failed, or whose retry has not come to the ask again. */
export async function keepLateReply(
  draft: Draft,
  asker: EntityRecord,
  { wakeId, key }: Waiter,
  url: string,
  reply: Result,
): Promise<void> {
  const outcome = await draft.get('outcomes', asker, wakeId)
  if (outcome?.failed) {
    const failed = { ...outcome.failed, wake: withReply(outcome.failed.wake, url, key, reply) }
    draft.put('outcomes', asker, wakeId, { ...outcome, failed })
  } else if (outcome?.number !== undefined) {
    const wake = await draft.get('mailbox', asker, outcome.number)
    if (wake) draft.put('mailbox', asker, outcome.number, withReply(wake, url, key, reply))
  }
}

export function keptReply(wake: StoredWake, url: string, key: string): Result | undefined {
  return wake.replies?.[`${url} ${key}`]
}

function withReply(wake: StoredWake, url: string, key: string, reply: Result): StoredWake {
  return { ...wake, replies: { ...wake.replies, [`${url} ${key}`]: reply } }
}
