/**
 * Gives `next`, with every part that equals its counterpart in `before` replaced by that
 * counterpart. So what has not changed keeps its identity. Items of lists are matched by `key`.
 */
export function reuse<Value>(before: unknown, next: Value): Value {
  if (before === next || !isContainer(before) || !isContainer(next)) return next

  let merged: object
  if (Array.isArray(next)) {
    if (!Array.isArray(before)) return next
    const byKey = new Map(before.map((item: unknown, index) => [keyOf(item, index), item]))
    merged = next.map((item: unknown, index) => reuse(byKey.get(keyOf(item, index)), item))
  } else {
    if (Array.isArray(before)) return next
    const fields = Object.entries(next).map(([name, value]) => [name, reuse(before[name], value)])
    merged = Object.fromEntries(fields) as object
  }
  return (hasSameFields(before, merged) ? before : merged) as Value
}

function isContainer(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null
}

function keyOf(item: unknown, index: number): unknown {
  return isContainer(item) && typeof item.key === 'string' ? item.key : index
}

function hasSameFields(before: Record<string, unknown>, next: object): boolean {
  const fields = Object.entries(next)
  return (
    fields.length === Object.keys(before).length &&
    fields.every(([name, value]) => name in before && before[name] === value)
  )
}
