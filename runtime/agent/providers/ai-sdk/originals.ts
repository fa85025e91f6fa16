/** What we keep of a reply for the provider package that wrote it. */
import type { Json } from '../../../../support/json.js'
import type { Original, ReplyPart } from '../../../../protocol/log/models.js'
import type { ProviderOptions } from '../provider.js'
import type { Dialect } from './dialect.js'
import type { Part } from './specification.js'

export interface Kept {
  /** It came as a part's `providerMetadata`, and goes back as its `providerOptions`. */
  metadata?: ProviderOptions
  /**
   * A part that our messages have no form for, such as a call that the service ran itself. Like
   * redacted thinking, it is kept as reasoning with no text.
   */
  part?: Part
}

export function toOriginal(kept: Kept, { owner }: Dialect): Original {
  return { provider: owner, block: JSON.parse(JSON.stringify(kept)) as Json }
}

/** Nothing for a part that another provider wrote. */
export function keptOf({ original }: ReplyPart, { owner }: Dialect): Kept | undefined {
  return original?.provider === owner ? (original.block as Kept) : undefined
}
