/** Values as short texts. */
import type { Timeline, Usage } from 'wakelog/client'

const units = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['m', 60_000],
  ['s', 1000],
] as const

/** `840 ms`, `2.4 s`, `5m 12s` */
export function duration(milliseconds: number): string {
  if (milliseconds < 1000) return `${Math.round(milliseconds)} ms`
  if (milliseconds < 60_000) return `${(milliseconds / 1000).toFixed(1)} s`
  let left = milliseconds
  const parts = units.map(([unit, size]) => {
    const amount = Math.floor(left / size)
    left -= amount * size
    return amount > 0 ? `${amount}${unit}` : ''
  })
  const first = parts.findIndex(Boolean)
  return parts
    .slice(first, first + 2)
    .join(' ')
    .trim()
}

/** `5m ago`, `in 2h` */
export function relative(time: number, now: number): string {
  const distance = Math.abs(now - time)
  if (distance < 10_000) return time - now > 1000 ? 'in a moment' : 'just now'
  const [unit, size] = units.find(([, size]) => distance >= size) ?? units[3]
  const amount = `${Math.round(distance / size)}${unit}`
  return time > now ? `in ${amount}` : `${amount} ago`
}

const days = new Intl.DateTimeFormat('en', { month: 'short', day: 'numeric' })

/** `Jan 2, 16:20:34`. Another year than this is named. */
export function dateTime(at: string | number): string {
  const time = new Date(at)
  const year = time.getFullYear() === new Date().getFullYear() ? '' : ` ${time.getFullYear()}`
  return `${days.format(time)}${year}, ${time.toTimeString().slice(0, 8)}`
}

/** `Jan 2, 16:20:34.120` */
export function instant(at: string | number): string {
  return `${dateTime(at)}.${String(new Date(at).getMilliseconds()).padStart(3, '0')}`
}

export function count(amount: number, noun: string, plural = `${noun}s`): string {
  return `${amount.toLocaleString('en')} ${amount === 1 ? noun : plural}`
}

const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumFractionDigits: 1 })

/** `1.2K in · 85 out`, or nothing for a model that reports no usage. */
export function tokens(usage: Pick<Usage, 'inputTokens' | 'outputTokens'> | undefined): string {
  if (!usage || usage.inputTokens + usage.outputTokens === 0) return ''
  return `${compact.format(usage.inputTokens)} in · ${compact.format(usage.outputTokens)} out`
}

/** A value on one line, of about the length that fits there. */
export function brief(value: unknown, length = 200): string {
  const text = typeof value === 'string' ? value : (JSON.stringify(value) ?? '')
  return text.length > length ? `${text.slice(0, length).toWellFormed()}…` : text
}

/** What a wake was about. */
export function describeCause(row: Timeline['inbox'] | Timeline['wakes']): string {
  if ('source' in row) return `Woken by ${row.schedule?.id ?? row.source}`
  const { text = row.payload } = Object(row.payload) as { text?: unknown }
  return text === null ? 'A message with no payload' : brief(text, 80)
}

/** A row's field names: its key, then what it says, then the ids that it refers to. */
export function inReadingOrder(names: Iterable<string>): string[] {
  const rank = (name: string) => (name === 'key' ? 0 : name.endsWith('_id') ? 2 : 1)
  return [...names].sort((a, b) => rank(a) - rank(b))
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}
