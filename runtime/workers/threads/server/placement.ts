/** Which thread gets a wake. Workspaces are kept apart, so that a handler that blocks hurts its own. */

/** A thread that can take work. */
export interface Candidate {
  load: number
  /** The workspace that it was last given work of, and when. */
  tenant?: { workspace: string; at: number }
}

/** `risky` work is of a type that blocks threads in its workspace. A `suspect` must run alone. */
export type Trust = 'usual' | 'risky' | 'suspect'

export interface Job {
  workspace: string
  trust: Trust
}

/** A thread stays with its workspace for this long after it was last given work. */
const TENANCY_MS = 1000

/**
 * Usual work goes to the first `count` threads, and the rest are spares. Other work never gets the
 * first thread or another workspace's, so there is always one for usual work. It may have to wait.
 */
export function choose<Thread extends Candidate>(
  threads: Thread[],
  count: number,
  { workspace, trust }: Job,
  now: number,
): Thread | undefined {
  const isOwn = ({ tenant }: Thread) => tenant?.workspace === workspace
  const isFree = ({ load, tenant }: Thread) =>
    load === 0 && (!tenant || now - tenant.at >= TENANCY_MS)
  // Among equals a workspace keeps its thread, where its entities' views are cached.
  const best = (among: Thread[]) =>
    among.toSorted((a, b) => a.load - b.load || Number(isOwn(b)) - Number(isOwn(a)))[0]

  const allowed = trust === 'usual' ? threads.slice(0, count) : threads.slice(1)
  const unshared = allowed.filter((thread) => isOwn(thread) || isFree(thread))
  if (trust === 'suspect') return unshared.findLast(({ load }) => load === 0)
  return best(unshared) ?? (trust === 'usual' ? best(allowed) : undefined)
}
