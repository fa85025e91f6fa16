/** Milliseconds, or text such as `500ms`, `5s`, `30m`, `2h` or `1d`. */
export type Duration = number | string

const units: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 }

/** The milliseconds that a text such as `5s` stands for, or undefined if it is no duration. */
export function millisecondsIn(text: string): number | undefined {
  const match = /^(\d+(?:\.\d+)?) ?(ms|s|m|h|d)?$/.exec(text.trim())
  // Rounding to a microsecond first keeps 1.1s from becoming 1101 ms.
  return match ? Number((Number(match[1]) * (units[match[2] ?? 'ms'] ?? 1)).toFixed(3)) : undefined
}
