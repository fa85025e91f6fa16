/** The start of a text, with no half of a surrogate pair at its end. */
export function head(text: string, length: number): string {
  if (text.length <= length) return text
  return text.slice(0, Math.max(0, length)).replace(/[\uD800-\uDBFF]$/, '')
}
