import type { Claim } from '../../../protocol/work/claims.js'
import type { Definition } from '../define/definition.js'
import { differences, type Difference } from './differences.js'
import type { Past } from './past.js'

/** Which code takes a wake, given the version of the state that it has. */
export interface VersionPlan {
  definition: Definition
  /** This execution only migrates the state, and a later one handles the wake. */
  migrates?: boolean
  /** The code is to meet state of another shape. */
  difference?: Difference
}

/** `past` is there if the wake has a journal. */
export function planVersion(definition: Definition, claim: Claim, past?: Past): VersionPlan {
  const { version = 1, previous } = definition
  if (!past) return { definition, migrates: claim.version !== version }
  const began = claim.journalVersion ?? claim.version
  if (began === version) return { definition }

  // A retried wake may be older than the entity's state, which its old code must then not write.
  if (claim.journalVersion === undefined) {
    const old = previous?.[began]
    if (old) return { definition: { ...definition, ...old } }
    if (began < version && !past.hasStateWrites) return { definition, migrates: true }
  }
  return { definition, difference: differences.oldState(began, version) }
}
