/** Adding to a general stream, and closing it. A numbered append is stored once. */
import { mediaType, type Content } from '../../../protocol/log/appends.js'
import { quote, WakelogError } from '../../../protocol/errors.js'
import type { Address, GeneralRecord } from '../../store/records/streams.js'
import type { Draft } from '../../engine/write/draft.js'
import { liveStream, markEnd, nameOf, renew } from './lifetime.js'
import { offsetAt } from './positions.js'

/** How far a producer has come. A higher epoch fences the lower ones out. */
interface Progress {
  epoch: number
  seq: number
}

export interface Append {
  /** Absent when the stream is only closed. */
  data?: { content: Content; contentType: string }
  closes: boolean
  /** The header `Stream-Seq`. It must sort after that of the last append. */
  seq?: string
  producer?: Progress & { id: string }
}

/** The last three are refusals. They are returned, since the producer needs `Appended` to recover. */
type Verdict = 'stored' | 'repeated' | 'closed' | 'fenced' | 'gap'

export interface Appended {
  verdict: Verdict
  offset: string
  closed: boolean
  progress?: Progress
}

export async function append(draft: Draft, address: Address, given: Append): Promise<Appended> {
  const { data, closes, seq, producer } = given
  const record = liveStream(await draft.streamAt(address), address, draft.now)
  const key = `producer:${producer?.id}`
  let progress = producer && ((await draft.get('entries', record, key)) as Progress | undefined)
  const verdict = judge(record, given, progress)

  if (verdict === 'stored') {
    if (data) checkContentType(record, data.contentType)
    if (seq !== undefined) takeSeq(record, seq)
    if (producer) {
      progress = { epoch: producer.epoch, seq: producer.seq }
      draft.put('entries', record, key, progress)
    }
    if (data) add(draft, record, data.content)
    if (closes) close(draft, record)
    renew(draft, record)
  }
  const offset = offsetAt(record, record.length)
  return { verdict, offset, closed: Boolean(record.closed), progress }
}

function judge({ closed }: GeneralRecord, { data, producer }: Append, known?: Progress): Verdict {
  if (!producer) return !closed ? 'stored' : data ? 'closed' : 'repeated'
  if (known && producer.epoch < known.epoch) return 'fenced'

  const next = known?.epoch === producer.epoch ? known.seq + 1 : 0
  if (producer.seq < next) return 'repeated'
  if (closed) return 'closed'
  if (producer.seq === next) return 'stored'
  if (!known || known.epoch === producer.epoch) return 'gap'
  const message = `A new epoch begins with Producer-Seq 0, not ${producer.seq}.`
  throw new WakelogError('INVALID_REQUEST', message)
}

function takeSeq(record: GeneralRecord, seq: string): void {
  if (record.seq !== undefined && seq <= record.seq) {
    const message = `Stream-Seq ${quote(seq)} does not sort after ${quote(record.seq)}, the last one. They are compared as text, so pad numbers with zeros.`
    throw new WakelogError('STREAM_CONFLICT', message)
  }
  record.seq = seq
}

export function checkContentType(record: GeneralRecord, contentType: string): void {
  if (mediaType(contentType) === mediaType(record.contentType)) return
  const message = `The stream ${nameOf(record)} holds ${quote(record.contentType)}, not ${quote(contentType)}. Send that Content-Type.`
  throw new WakelogError('STREAM_CONFLICT', message)
}

export function add(draft: Draft, record: GeneralRecord, value: Content): void {
  const key = offsetAt(record, ++record.length)
  draft.append(record, { type: 'appends', key, operation: 'insert', value })
}

export function close(draft: Draft, record: GeneralRecord): void {
  record.closed = true
  markEnd(draft, record, 'closed')
}
