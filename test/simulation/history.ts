/** One history: a storm of work and faults, a calm in which all must finish, and the audit. */
import { resolveLimits } from '../../protocol/limits.js'
import { sharedPath } from '../../protocol/api/sources.js'
import { audit } from './audit.js'
import { Callers } from './callers.js'
import { Database } from './database.js'
import { BOARD } from './entities.js'
import { CALM, causeFaults, drawWeather } from './faults.js'
import { flatten } from './jobs/code.js'
import { Deploys } from './jobs/deploys.js'
import { Jobs } from './jobs/jobs.js'
import { Nodes } from './nodes.js'
import { observeList, observeStream } from './observers.js'
import { Permits } from './permits.js'
import { ACTORS, Programs } from './programs.js'
import { tellOfTrees } from './trees/story.js'
import { SEEDS_PER_TREES } from './trees/types.js'
import { Watch } from './watch.js'
import { Violation, World } from './world.js'

const LEASE_MS = 1500
const STORM_MS = 3000
const PATIENCE_MS = 180_000
const LOOK_MS = 200
const SEEDS_PER_LIMITS = 4

/** `print` is given each line of the trace. */
export async function runHistory(seed, print?) {
  const world = new World(seed, print)
  const simulation = drawSimulation(world)
  simulation.permits = new Permits(simulation, seed % SEEDS_PER_LIMITS === 0)
  const isOfTrees = seed % SEEDS_PER_TREES === 0
  simulation.limits.slice = isOfTrees ? world.pick([1, 2, 5]) : simulation.limits.slice
  await world.run(() => (isOfTrees ? tellOfTrees : tell)(simulation))

  const { tables } = simulation.database
  for (const { id, path } of tables.records()) {
    const log = tables.chunks(id, 0, Infinity).map(({ lines }) => lines)
    world.note('stored', `${path}\n${log.join('\n')}`)
  }
  const { violation, tally } = world
  const fault = violation && `${violation.rule}: ${violation.message}`
  return { seed, digest: world.digest(), tally, fault }
}

function drawSimulation(world) {
  const { pick } = world
  const size = pick([1, 2, 2, 3, 3])
  const isCluster = size > 1
  const simulation = {
    world,
    size,
    isCluster,
    weather: drawWeather(world),
    database: new Database(world, isCluster ? LEASE_MS : undefined),
    programs: new Programs(world),
    // Small limits bring the rare paths within reach of a short history.
    limits: resolveLimits({
      lingerMs: pick([0, 50, 1000]),
      shutdownMs: pick([0, 100, 2000]),
      handlers: pick([1, 3, 1000, 1000]),
      snapshotBytes: pick([1, 65_536]),
      cacheBytes: pick([1, 2 ** 26, 2 ** 26]),
      observerBytes: pick([500, 2 ** 20]),
      changesPerWake: pick([2, 1000]),
      pageSize: pick([2, 1000]),
    }),
  }
  const parts = { nodes: Nodes, callers: Callers, watch: Watch }
  for (const [name, Part] of Object.entries(parts)) simulation[name] = new Part(simulation)
  const subject = pick(['messages', 'plain code', 'deploys'])
  simulation.deploys = new Deploys(simulation, subject === 'deploys' ? world.between(2, 4) : 1)
  simulation.jobs = new Jobs(simulation, subject === 'messages' ? 0 : world.between(3, 5))
  simulation.database.onCommit = (node, writes) => simulation.watch.commits(node, writes)
  world.count(isCluster ? 'clusters' : 'single nodes')
  world.note(
    'history',
    JSON.stringify({ size, ...simulation.weather, ...simulation.deploys, simulation: undefined }),
  )
  return simulation
}

async function tell(simulation) {
  const { world, nodes, callers, weather, jobs, deploys } = simulation
  const { tables } = simulation.database

  /** Waits until `obstacle` names none. */
  async function until(rule, obstacle) {
    for (const end = world.now + PATIENCE_MS; obstacle() && !world.violation;) {
      world.ensure(world.now < end, rule, obstacle)
      await world.sleep(LOOK_MS)
      callers.answerRequests()
      deploys.attend()
    }
  }

  function unfinished() {
    const entity = tables.records().find(({ status }) => status === 'running')
    const [timer] = tables.timers(1)
    if (entity) return `${entity.path} is still running.`
    if (timer) return `The timer ${timer.key} has not fired.`
    if (jobs.hasPlainWork) return 'Plain work is still under way.'
    if (jobs.all.some(({ record }) => record.paused)) return 'A job is still paused.'
    const isAnswered = ({ request }) => callers.answersLate || !request.payload.isLate
    if (tables.requests({ status: 'open' }).some(isAnswered)) return 'A request is still open.'
    return callers.busy > 0 ? 'A caller has had no answer.' : undefined
  }

  /** Plain code that collects an effect beside a wait keeps its handler in memory, on purpose. */
  function mayStay(url) {
    const acts = jobs.byUrl.get(url)?.code.flatMap((each) => flatten(each.acts)) ?? []
    return acts.some(({ kind }) => kind === 'plain' || kind === 'race')
  }

  function held() {
    const node = [...nodes.all].find(({ handlers }) =>
      [...handlers].some(({ url }) => !mayStay(url)),
    )
    if (node) return `${node.name} holds a handler that only waits.`
    const owned = tables
      .records()
      .find(({ path, owner }) => simulation.database.isAlive(owner) && !mayStay(path))
    return owned && `${owned.path} has no work, and ${owned.owner} still owns it.`
  }

  nodes.fill()
  let isSetUp = false
  void callers.setUp().then(() => (isSetUp = true))
  await until('progress', () => !isSetUp && 'The first entities were not created.')

  const observers = [
    observeStream(simulation, world.pick(ACTORS)),
    observeStream(simulation, world.pick([...ACTORS, sharedPath(BOARD)])),
    observeList(
      simulation,
      world.pick([{}, { type: 'scrap' }, { status: 'running' }, { status: 'idle' }]),
    ),
  ]
  const calmAt = world.now + STORM_MS + 1000
  callers.plan(STORM_MS)
  void causeFaults(simulation, calmAt)
  await until('progress', () => world.now < calmAt)

  world.note('history', 'The faults end.')
  Object.assign(weather, CALM)
  await until('progress', unfinished)
  await until('G12', () => jobs.all.map(({ lostRace }) => lostRace).find(Boolean))
  await until('G6', () => unfinished() ?? held())
  if (tables.requests({ status: 'open' }).length > 0) await restartAtRest(simulation, until)

  callers.answersLate = true
  await until('progress', () => {
    const stuck = tables
      .records()
      .find(({ kind, status }) => kind === 'entity' && status !== 'idle')
    const [unanswered] = [...callers.outcomes].find(([, outcome]) => !outcome) ?? []
    if (stuck) return `${stuck.path} is still ${stuck.status}.`
    return unfinished() ?? (unanswered && `The sender of ${unanswered} has had no outcome.`)
  })
  await until('G13', () => simulation.permits.leftOver())
  await until('G8', () => observers.map((differs) => differs()).find(Boolean))

  try {
    audit(simulation)
  } catch (error) {
    if (!(error instanceof Violation)) throw error
    world.violation ??= error
  }
}

/** Entities that wait survive the loss of every node, and no handler is called for them. */
async function restartAtRest({ world, nodes }, until) {
  const calls = world.tally['handler calls']
  for (const node of [...nodes.all]) nodes.crash(node)
  await until('progress', () => nodes.serving.length === 0 && 'No node has started.')
  await world.sleep(600)
  world.count('restarts at rest')
  world.ensure(
    world.tally['handler calls'] === calls,
    'G6',
    () => 'A restart ran a waiting handler.',
  )
}
