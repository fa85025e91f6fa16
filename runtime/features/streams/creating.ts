/** Creating a general stream, afresh or as a fork of another. */
import { DEFAULT_CONTENT_TYPE, mediaType, type Content } from '../../../protocol/log/appends.js'
import { hasCode, quote, WakelogError } from '../../../protocol/errors.js'
import { overLimit, type Limits } from '../../../protocol/limits.js'
import type { Address, GeneralRecord } from '../../store/records/streams.js'
import type { Draft } from '../../engine/write/draft.js'
import { readEvents } from '../../engine/read/log.js'
import { add, checkContentType, close } from './appending.js'
import { beginningOf, toContent } from './contents.js'
import { liveStream, armExpiry, isGone, nameOf, remove, renew } from './lifetime.js'
import { inheritanceAt, indexOfOffset, segmentAt } from './positions.js'

export interface Creation extends Pick<GeneralRecord, 'ttl' | 'expiresAt'> {
  contentType?: string
  body: Uint8Array
  closed: boolean
  /** `subOffset` also takes that many messages, or bytes, of the append after the offset. */
  fork?: { source: Address; offset?: string; subOffset: number }
}

type Settings = Pick<GeneralRecord, 'contentType' | 'ttl' | 'expiresAt' | 'source'>

export async function createStream(
  draft: Draft,
  address: Address,
  creation: Creation,
  limits: Limits,
): Promise<{ record: GeneralRecord; created: boolean }> {
  const existing = await streamAtPath(draft, address)
  const source = creation.fork && (await sourceOf(draft, creation.fork.source))
  const settings = settingsOf(creation, source)
  if (existing) {
    checkSame(existing, settings, creation)
    return { record: { ...existing }, created: false }
  }

  const length = settings.source?.place ?? 0
  const inherited = source ? inheritanceAt(source, length) : []
  const depth = source ? source.depth + 1 : 0
  if (depth > limits.forkDepth) throw overLimit('The forks go too deep', 'forkDepth', limits)

  const deadline = settings.expiresAt === undefined ? undefined : Date.parse(settings.expiresAt)
  const fields = { ...address, ...settings, length, inherited, depth, deadline, forks: 0 }
  const record: GeneralRecord = await draft.create({ ...fields, kind: 'general' } as const)
  renew(draft, record)
  armExpiry(draft, record)

  if (source) {
    source.forks++
    draft.save(source)
    const subOffset = settings.source?.subOffset
    if (subOffset) add(draft, record, await partOfAppend(draft, source, length, subOffset))
  }
  const content = toContent(creation.body, record.contentType)
  if (content) add(draft, record, content)
  if (creation.closed) close(draft, record)
  return { record: { ...record }, created: true }
}

/** The stream that has the path. One that is over makes way, unless forks still need it. */
async function streamAtPath(draft: Draft, address: Address): Promise<GeneralRecord | undefined> {
  const record = await draft.streamAt(address)
  if (record?.kind !== 'general') return undefined
  if (!isGone(record, draft.now)) return record
  if (record.forks > 0)
    throw conflict(record, 'is gone, but keeps its path until its forks are too')
  await remove(draft, record)
  return undefined
}

async function sourceOf(draft: Draft, address: Address): Promise<GeneralRecord> {
  const record = await draft.streamAt(address)
  if (record?.kind === 'general' && record.forks > 0 && isGone(record, draft.now))
    throw conflict(record, 'is gone, and cannot be forked again')
  return liveStream(record, address, draft.now)
}

function settingsOf(creation: Creation, source: GeneralRecord | undefined): Settings {
  const { contentType, ttl, expiresAt, fork } = creation
  if (!source || !fork) return { contentType: contentType ?? DEFAULT_CONTENT_TYPE, ttl, expiresAt }

  if (contentType !== undefined) checkContentType(source, contentType)
  const life = ttl === undefined && expiresAt === undefined ? source : creation
  const index = forkIndex(source, fork.offset ?? 'now')
  return {
    contentType: source.contentType,
    ttl: life.ttl,
    expiresAt: life.expiresAt,
    source: { stream: source.id, place: index, subOffset: fork.subOffset },
  }
}

function forkIndex(source: GeneralRecord, offset: string): number {
  try {
    return indexOfOffset(source, offset)
  } catch (error) {
    if (!hasCode(error, 'STREAM_GONE')) throw error
    const message = `${nameOf(source)} has no offset ${quote(offset)} to fork at.`
    throw new WakelogError('INVALID_OFFSET', message)
  }
}

function checkSame(existing: GeneralRecord, wanted: Settings, { closed, fork }: Creation): void {
  const time = ({ expiresAt }: Settings) => expiresAt && Date.parse(expiresAt)
  // A fork "at the end" that is asked for again is the same fork, though the source has grown.
  const origin = ({ source }: Settings) =>
    [source?.stream, source?.subOffset, fork?.offset && source?.place].join()

  const differences = {
    'content type': mediaType(existing.contentType) !== mediaType(wanted.contentType),
    expiry: existing.ttl !== wanted.ttl || time(existing) !== time(wanted),
    source: origin(existing) !== origin(wanted),
    'value of Stream-Closed': Boolean(existing.closed) !== closed,
  }
  const [name] = Object.entries(differences).find(([, differs]) => differs) ?? []
  if (name) throw conflict(existing, `exists with another ${name}. Delete it, or use another path`)
}

async function partOfAppend(
  draft: Draft,
  source: GeneralRecord,
  index: number,
  count: number,
): Promise<Content> {
  const { stream, start } = segmentAt(source, index)
  const holder = index < source.length ? await draft.stream(stream) : undefined
  const at = index - start
  const [event] = holder
    ? await readEvents(draft.stored, stream, at, at + 1, draft.tail(holder))
    : []
  const part = event && beginningOf(event.value as Content, count, source.contentType)
  if (part) return part
  const message = `The sub-offset ${count} is past the end of the append that follows the fork's offset.`
  throw new WakelogError('INVALID_OFFSET', message)
}

function conflict(record: GeneralRecord, fault: string): WakelogError {
  return new WakelogError('STREAM_CONFLICT', `The stream ${nameOf(record)} ${fault}.`)
}
