/** A message is a program: a list of acts for the handler to do. Each act has a name of its own. */

/** An entity asks only those after it, so that waits form no cycle. */
export const ACTORS = ['/actor/a', '/narrow/b', '/actor/c', '/narrow/d']

/** These end in a checkpoint. */
export const AWAITED = ['step', 'both', 'delay', 'ask', 'join', 'request', 'agent']
const PLAIN = ['note', 'add', 'add', 'dawdle', 'schedule', 'send', 'spawn', 'throw']
const FALLIBLE = ['ask', 'join', 'request']
const NESTING = ['send', 'ask', 'spawn', 'join']

const childOf = (act) => `/child/${act.name}`

export class Programs {
  readonly byName = new Map()
  readonly #kinds

  constructor(private readonly world) {
    this.#kinds = ['step', ...[...PLAIN, ...AWAITED].filter(() => world.chance(0.7))]
  }

  draw(name, url, depth = 0) {
    const acts = []
    for (let left = this.world.between(1, 4 - depth); left > 0; left--) {
      const act = this.#act(`${name}.${acts.length}`, url, depth)
      // A retry rightly makes the last call again if it failed, since the throw may stand for it.
      const last = acts.findLast(({ kind }) => AWAITED.includes(kind))
      const isRetried = act.kind === 'throw' && url.startsWith('/narrow')
      acts.push(isRetried && FALLIBLE.includes(last?.kind) ? { ...act, kind: 'step' } : act)
      if (acts.at(-1).kind === 'throw') break
    }
    this.byName.set(name, { url, acts })
    return { name, acts }
  }

  #act(name, url, depth) {
    const { pick, between, chance } = this.world
    const later = url.startsWith('/child') ? [] : ACTORS.slice(ACTORS.indexOf(url) + 1)
    const kind = pick(this.#kinds)
    const act = { kind, name, ms: pick([0, between(1, 40), between(40, 700)]) }
    if (kind === 'request') return { ...act, isLate: chance(0.2), mayExpire: chance(0.3) }
    if (!NESTING.includes(kind)) return act
    if (depth === 2 || (kind === 'ask' && later.length === 0)) return { ...act, kind: 'note' }

    const target = kind === 'send' ? pick(ACTORS) : kind === 'ask' ? pick(later) : childOf(act)
    return { ...act, target, program: this.draw(name, target, depth + 1) }
  }
}

/** The marks that a program leaves if it runs to its end. A throw takes back the last ones. */
export function marksOf(acts) {
  const marks = acts.flatMap(({ kind, name }) =>
    AWAITED.includes(kind) ? [name, `${name} done`] : name,
  )
  if (acts.at(-1).kind !== 'throw') return marks
  return marks.slice(
    0,
    Math.max(
      0,
      marks.findLastIndex((mark) => mark.endsWith(' done')),
    ),
  )
}
