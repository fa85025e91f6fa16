/** A job's code is a list of acts, and each build has its own. An act keeps its `id` through all. */

export const COUNTERS = ['count', 'update']
const EFFECTS = ['send', 'upsert', 'insert', ...COUNTERS]
const CALLS = ['step', 'request', 'delay']
const OUTSIDE_BRANCHES = ['all', 'all', 'values', 'cleanup', 'race']
const EDITS = ['add', 'add', 'addEffect', 'remove', 'rename', 'rename', 'reorder', 'reword']

export const SINKS = ['/sink/1', '/sink/2']

/** Every act, with those in branches. */
export const flatten = (acts) =>
  acts.flatMap((act) => [act, ...flatten(act.branches?.flat() ?? [])])

export function describe(acts) {
  const one = ({ kind, id, name, branches, since, until, isWrapped, target, stamps }) => {
    if (branches) return `all(${branches.map(describe).join(' | ')})`
    const patch = (since && `if ${since}`) ?? (until && `unless ${until}`)
    const words = [kind, id, name !== id && name, target, isWrapped && 'wrapped', patch]
    return [...words, stamps].filter(Boolean).join(' ')
  }
  return acts.map(one).join(', ')
}

/**
 * Where a call may be moved. A counter that ends up behind a recorded call looks like one write
 * removed and another added, and counts again, so no call is moved past one.
 */
function stretchOf(list, call) {
  const at = list.indexOf(call)
  const counts = (act) => flatten([act]).some(({ kind }) => COUNTERS.includes(kind))
  const next = list.findIndex((act, index) => index > at && counts(act))
  return [list.slice(0, at).findLastIndex(counts) + 1, (next === -1 ? list.length : next) - 1]
}

/** Writes the code of one job. Each has only some kinds of act, so that none always hides another. */
export class Author {
  #count = 0
  readonly #kinds
  readonly #shares

  constructor(
    private readonly world,
    private readonly job,
    private readonly isDeployed,
  ) {
    const { chance, pick } = world
    const some = (kinds) => kinds.filter(() => chance(0.6))
    const isStateless = isDeployed && chance(0.2)
    this.#kinds = isStateless
      ? [...CALLS, 'send']
      : ['step', ...some(CALLS), ...some(EFFECTS), ...some(OUTSIDE_BRANCHES)]
    this.#shares = {
      plain: pick(isDeployed ? [0, 0, 0.3] : [0.2, 0.5]),
      wrapped: pick([0, 0.5, 1]),
      patched: pick([0, 0, 0.5, 1]),
      writing: isStateless ? 0 : 0.3,
    }
  }

  write() {
    const { between, chance } = this.world
    const acts = this.#list(between(3, 7))
    for (const cleanup of acts.filter(({ kind }) => kind === 'cleanup' && chance(0.3))) {
      const at = between(acts.indexOf(cleanup) + 1, acts.length)
      acts.splice(at, 0, { kind: 'withdraw', id: cleanup.id })
    }
    // A wait near the end keeps the wake there for a deploy or a cancel to find.
    acts.splice(acts.length - between(0, 1), 0, this.#act(this.world.pick(['request', 'delay'])))
    return acts
  }

  /** The code of the next build. `isSafe` if every change is behind `ctx.patched`. */
  edit(before) {
    const { between, chance, pick } = this.world
    const acts = structuredClone(before)
    let isSafe = true
    for (let left = pick([0, 1, 1, 2, 3]); left > 0; left--) {
      const list = pick([acts, ...flatten(acts).flatMap(({ branches = [] }) => branches)])
      const patch = chance(this.#shares.patched) ? `patch-${this.#count++}` : undefined
      const edit = pick(EDITS)
      const kinds = { rename: ['step'], reword: ['request'] }[edit] ?? CALLS
      const old = pick(list.filter((act) => kinds.includes(act.kind) && !act.since && !act.until))
      const anywhere = (act) => list.splice(between(0, list.length), 0, { ...act, since: patch })

      const calls = CALLS.filter((kind) => kind !== 'delay' || this.#mayShareName(list.branch))
      if (edit === 'add') anywhere(this.#act(pick(['step', ...calls]), list.branch))
      else if (edit === 'addEffect') anywhere(this.#act(pick(['send', 'upsert'])))
      else if (!old) continue
      else {
        const kept = patch ? [{ ...old, until: patch }] : []
        const changed = { ...old, name: `${old.id}-${this.#count++}`, since: patch }
        const isReplaced = edit === 'rename' || edit === 'reword'
        const at = list.indexOf(old)
        const [first, last] = stretchOf(list, old)
        list.splice(at, 1, ...kept, ...(isReplaced ? [changed] : []))
        if (edit === 'reorder') list.splice(between(first, last), 0, { ...old, since: patch })
      }
      // Code that moves a call behind a patch asks at two places, and may be told two things.
      isSafe &&= patch !== undefined && edit !== 'reorder'
    }
    return { acts, isSafe }
  }

  /** Of the branches that race, only one makes the calls of any name. All delays have one name. */
  #mayShareName(branch) {
    return !branch || this.#shares.plain === 0 || branch.endsWith('-0')
  }

  #list(length, branch?) {
    const { chance, pick } = this.world
    const barred = branch ? [...OUTSIDE_BRANCHES, !this.#mayShareName(branch) && 'delay'] : []
    const kinds = this.#kinds.filter((kind) => !barred.includes(kind))
    const acts = Array.from({ length }, () => [
      ...(chance(this.#shares.plain) ? [this.#act('plain')] : []),
      this.#act(pick(kinds), branch),
    ])
    return Object.assign(acts.flat(), { branch })
  }

  #act(kind, branch?) {
    const { between, chance, pick } = this.world
    const id = `${this.job}.${this.#count++}`
    const act = { kind, id, name: id }
    const ms = pick([0, between(1, 40), between(40, 700)])
    // Noise hides which send to a target it is, so it needs one order and one code.
    const hasNoise = !this.isDeployed && !(kind === 'send' && branch)
    const stamps = pick([undefined, 'time', hasNoise ? 'noise' : 'time', 'chance', undefined])
    switch (kind) {
      case 'all': {
        const branches = Array.from({ length: between(2, 3) }, (_, index) =>
          this.#list(between(1, 4), `${id}-${index}`),
        )
        return { ...act, branches }
      }
      case 'step': {
        const isWrapped = chance(this.#shares.wrapped)
        const sharesName = !this.isDeployed && this.#mayShareName(branch) && chance(0.3)
        const writes = chance(this.#shares.writing)
        return { ...act, ms, isWrapped, writes, ...(sharesName && { name: 'work' }) }
      }
      case 'request':
        // Branches that race to calls of one name cannot be told apart.
        return {
          ...act,
          asks: branch ?? 'input',
          isLate: chance(0.4),
          stamps: chance(0.3) && 'time',
        }
      case 'send':
        return { ...act, target: pick(SINKS), stamps }
      case 'upsert':
      case 'insert':
        return { ...act, stamps }
      default:
        return { ...act, ms: pick([ms, between(700, 2500)]) }
    }
  }
}
