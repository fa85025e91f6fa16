/** How values become the columns that both stores search by. */
import type { StreamRecord } from './records/streams.js'
import type { StoredRequest } from './records/tables.js'

/** Printable ASCII, but for a quote and a backslash. */
const PLAIN = /^[ !#-[\]-~]*$/

/** Keys are stored with JSON's escapes, since SQL text cannot hold every JavaScript string. */
export function encode(key: string): string {
  return PLAIN.test(key) ? key : JSON.stringify(key).slice(1, -1)
}

export function decode(key: string): string {
  return JSON.parse(`"${key}"`) as string
}

/** Encodes text that goes into an index. A store may shorten it, if it keeps it distinct. */
export type Indexable = (text: string) => string

export function streamColumns(record: StreamRecord, indexable: Indexable) {
  const entity = record.kind === 'entity' ? record : undefined
  return {
    id: record.id,
    workspace: indexable(record.workspace),
    path: indexable(record.path),
    type: entity?.type ?? null,
    parent: entity?.parent === undefined ? null : indexable(entity.parent),
    status: entity?.status ?? null,
    subject: subjectColumn(record, indexable),
    last_active_at: record.lastActiveAt,
    record: JSON.stringify(record),
  }
}

export function tagColumns(tags: Record<string, string>, indexable: Indexable): string[] {
  return Object.entries(tags).map(([key, value]) => indexable(`${key}=${value}`))
}

export function requestColumns(request: StoredRequest, indexable: Indexable) {
  return {
    workspace: indexable(request.workspace),
    status: request.status,
    lineage: lineageColumn(request.lineage),
    subject: subjectColumn(request, indexable),
  }
}

function subjectColumn({ subject }: { subject?: string }, indexable: Indexable): string | null {
  return subject === undefined ? null : indexable(subject)
}

/** URLs between line breaks, of which an encoded one has none. The entity's own comes first. */
export function lineageColumn(urls: string[]): string {
  return `\n${urls.map(encode).join('\n')}\n`
}

export function parse<Value>(json: string | undefined): Value | undefined {
  return json === undefined ? undefined : (JSON.parse(json) as Value)
}
