/** What goes wrong. Each history has only some kinds, so that no kind always hides another. */

/** The share of statements, hints and steps that meet each trouble. */
export function drawWeather({ pick }) {
  return {
    lagMs: pick([1, 2, 6]),
    stalls: pick([0, 0, 0.002, 0.01]),
    failures: pick([0, 0, 0.005, 0.02]),
    commitFailures: pick([0, 0.03, 0.1, 0.25]),
    lostHints: pick([0, 0, 0.3, 1]),
    frozenSteps: pick([0, 0, 0.3]),
    cancelledSteps: pick([0, 0, 0.3]),
  }
}

/** Hints go on being lost, since a cluster must work with none. */
export const CALM = { stalls: 0, failures: 0, commitFailures: 0, frozenSteps: 0, cancelledSteps: 0 }

const faults = {
  crashes: ({ nodes }, node) => nodes.crash(node),
  stops: ({ nodes }, node) => nodes.stop(node),

  freezes({ world }, node, milliseconds) {
    world.note(node.name, `freezes for ${milliseconds} ms`)
    node.thawsAt = Math.max(node.thawsAt ?? 0, world.now + milliseconds)
  },
}

const clusterFaults = {
  'power cuts': ({ nodes }, node) => nodes.crash(node, { isPowerCut: true }),
  joins: ({ nodes }) => nodes.start(),

  partitions({ world }, node, milliseconds) {
    world.note(node.name, `is cut off for ${milliseconds} ms`)
    node.cutOffUntil = world.now + milliseconds
  },

  'database crashes'({ world, database }, _node, milliseconds) {
    world.note('database', `is down for ${milliseconds} ms`)
    database.disconnect()
    database.backAt = world.now + milliseconds
  },
}

/** Chance alone seldom has a handler commit just after it has been replaced or cancelled. */
export function troubleStep(simulation, url, milliseconds) {
  const { world, weather, database, callers, isCluster } = simulation
  if (isCluster && world.chance(weather.frozenSteps)) {
    world.count('freezes')
    faults.freezes(simulation, world.party, database.leaseMs + world.between(0, 700))
  }
  if (world.chance(weather.cancelledSteps)) {
    world.after(Math.max(0, milliseconds - world.between(0, 40)), undefined, () =>
      callers.interrupt(url),
    )
  }
}

export async function causeFaults(simulation, until) {
  const { world, nodes, isCluster } = simulation
  const all = Object.entries({ ...faults, ...(isCluster && clusterFaults) })
  const kinds = all.filter(() => world.chance(0.5))
  const longestGap = world.pick([500, 1500, 3000])

  for (;;) {
    await world.sleep(world.between(1, longestGap))
    if (world.now >= until) return
    // A node with a handler at work is the one that has something to lose.
    const atWork = nodes.serving.filter(({ handlers }) => handlers.size > 0)
    const node = world.pick(atWork.length > 0 ? atWork : nodes.serving)
    if (!node || kinds.length === 0) continue
    const [kind, cause] = world.pick(kinds)
    world.count(kind)
    cause(simulation, node, world.between(50, 3500))
  }
}
