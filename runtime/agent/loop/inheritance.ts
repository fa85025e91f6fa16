import type { Claim } from '../../../protocol/work/claims.js'
import type { Cap } from './budget.js'
import type { Policy } from '../tools/gates.js'

/** What binds an entity because of the agents above it. */
export type Inheritance = { policies: Policy[]; caps: Cap[] }

export function inheritedBy({ inherited }: Claim): Inheritance {
  return { policies: [], caps: [], ...(inherited as Partial<Inheritance> | undefined) }
}
