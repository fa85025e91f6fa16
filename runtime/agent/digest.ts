import { v5 as uuid } from 'uuid'

/** A hash of a JSON value, as 12 hex digits. Stored rows hold these, so it must never change. */
export function digest(value: unknown): string {
  return uuid(JSON.stringify([value]), uuid.URL)
    .replaceAll('-', '')
    .slice(-12)
}

const SAMPLE = 4096

/** A file may be megabytes long, so only its size and its two ends are hashed. */
export function digestOfFile({ data }: { data: string }): string {
  return digest([data.length, data.slice(0, SAMPLE), data.slice(-SAMPLE)])
}
