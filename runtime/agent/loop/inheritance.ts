import type { Claim } from '../../../protocol/work/claims.js'
import type { Policy } from '../tools/permissions.js'

/** A budget as it is inherited. That of a tree names the shared state that holds its counts. */
export type Cap = { tokens: number; pool?: string }

/** What binds an entity because of the agents above it. */
export type Inheritance = { policies: Policy[]; caps: Cap[] }

export function inheritedBy({ inherited }: Claim): Inheritance {
  return { policies: [], caps: [], ...(inherited as Partial<Inheritance> | undefined) }
}
