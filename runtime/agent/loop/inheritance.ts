import type { Claim } from '../../../protocol/work/claims.js'
import type { Policy } from '../tools/permissions.js'

/** A budget as children inherit it. `pool` is the id of the shared state that counts a tree's tokens. */
export type Cap = { tokens: number; pool?: string }

/** The permission rules and budgets that an entity inherits from the agents above it. */
export type Inheritance = { policies: Policy[]; caps: Cap[] }

export function inheritedBy({ inherited }: Claim): Inheritance {
  return { policies: [], caps: [], ...(inherited as Partial<Inheritance> | undefined) }
}
