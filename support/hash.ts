/**
 * A quick, synchronous hash of up to 52 bits, for telling values apart. It is no defence against an
 * attacker. Journals hold these, so it must never change.
 */
export function hash(text: string): string {
  // Two rounds in the manner of FNV-1a, with different multipliers.
  let low = 0x811c9dc5
  let high = text.length
  for (let at = 0; at < text.length; at++) {
    const unit = text.charCodeAt(at)
    low = Math.imul(low ^ unit, 0x01000193)
    high = Math.imul(high ^ unit, 0x5bd1e995)
    high ^= high >>> 15
  }
  return ((high >>> 12) * 2 ** 32 + (low >>> 0)).toString(36)
}
