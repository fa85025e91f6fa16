import { v5 as uuid } from 'uuid'

/** A short name for a JSON value, of letters and digits. */
export function digest(value: unknown): string {
  return uuid(JSON.stringify([value]), uuid.URL)
    .replaceAll('-', '')
    .slice(-12)
}

const SAMPLE = 4096

/** A file may be megabytes, so only its size and its two ends are read. */
export function digestOfFile({ data }: { data: string }): string {
  return digest([data.length, data.slice(0, SAMPLE), data.slice(-SAMPLE)])
}
