/** The checks that must be made at the moment when something happens. */
import { NARROW } from './entities.js'

export class Watch {
  /** For each step, the result that is in a journal. */
  readonly journaled = new Map()
  readonly #runs = new Map()
  readonly #keys = new Map()
  readonly #tools = new Set()

  constructor(private readonly simulation) {}

  /** Gives a result that no other run of the step has. */
  stepStarts(url, name, idempotencyKey, options?) {
    const { world } = this.simulation
    if (idempotencyKey) this.#checkKey(name, idempotencyKey)
    const result = `${name}#${this.#starts(url, name, options)}`
    world.note(world.party.name, `starts step ${result}`)
    return result
  }

  #checkKey(name, idempotencyKey) {
    const { ensure } = this
    ensure(
      (this.#keys.get(name) ?? idempotencyKey) === idempotencyKey,
      'G5',
      () => `${name} has two keys.`,
    )
    ensure(
      (this.#keys.get(idempotencyKey) ?? name) === name,
      'G5',
      () => `${name} has another's key.`,
    )
    this.#keys.set(name, idempotencyKey).set(idempotencyKey, name)
  }

  modelIsShown(url, name, messages) {
    const open = []
    for (const { role, content, toolCallId } of messages) {
      const isPaired = role === 'tool' ? open.shift() === toolCallId : open.length === 0
      this.ensure(isPaired, 'G7', () => `${name} has an unpaired call: ${JSON.stringify(messages)}`)
      open.push(...content.flatMap(({ type, id }) => (type === 'tool_call' ? id : [])))
    }
    this.#starts(url, name)
  }

  toolStarts(id) {
    this.ensure(!this.#tools.has(id), 'G5', () => `The tool call ${id} ran twice.`)
    this.#tools.add(id)
    this.simulation.world.count('tool calls')
  }

  commits(node, { streams, rows, chunks }) {
    const { world, jobs } = this.simulation
    const changes = streams.map(({ record: { id, path, status, owner } }) => {
      const chunk = chunks.find(({ stream }) => stream === id)
      return [path, chunk && `${chunk.from}-${chunk.to}`, status, owner].filter(Boolean).join(' ')
    })
    world.note(node.name, `commits ${changes.join(', ')}`)
    for (const { record } of streams) this.#checkOwner(record, streams)
    jobs.commits(node, { streams, rows })
    this.simulation.permits.commits()

    for (const { table, stream, value } of rows) {
      // A cancel, through any node, adds an empty checkpoint.
      if (table !== 'journal' || !(value?.entries.length > 0 || value?.migrated)) continue
      const { path, owner = node.name } = streams.find(({ record }) => record.id === stream).record
      this.ensure(owner === node.name, 'G2', () => `${node.name} ran ${path}, which ${owner} owns.`)
      for (const { result } of value.entries) {
        const [, name] =
          /^(.*)#\d+$/.exec(typeof result?.value === 'string' ? result.value : '') ?? []
        if (!name) continue
        const first = this.journaled.get(name) ?? result.value
        this.ensure(first === result.value, 'G5', () => `${name} has two results in its journal.`)
        this.journaled.set(name, first)
      }
    }
  }

  ensure = (...rule) => this.simulation.world.ensure(...rule)

  #checkOwner({ path, type, owner }, written) {
    const { world, database, callers } = this.simulation
    const before = database.tables.recordAt(path)?.owner
    if (!owner || owner === before) return
    if (before) world.count('takeovers')
    const isFree = !before || database.hasLapsed(before)
    this.ensure(isFree, 'G2', () => `${owner} took ${path} from ${before}, whose lease was good.`)

    // A cancel or a pause frees a place before the handler that had it has heard.
    if (type !== 'narrow' || database.hasLapsed(owner) || callers.hasIntervened) return
    const others = database
      .holders(type)
      .map((each) => written.find(({ record }) => record.id === each.id)?.record ?? each)
      .filter(
        (each) =>
          each.path !== path && each.status === 'running' && !database.hasLapsed(each.owner),
      )
    this.ensure(others.length < NARROW, 'G11', () => `${path} runs beside ${others[0].path}.`)
  }

  /** Outside work starts again only if a node that was running it has died, run out of time to stop, or lost its lease. */
  #starts(url, name, { rule = 'G5', mayBeCutOff = false } = {}) {
    const { world, database, isCluster } = this.simulation
    const node = world.party
    const record = database.tables.recordAt(url)
    const program = name.replace(/\.\d+( \w+)?$/, '')
    const isStored = database.tables.hasText(record?.id, `"payload":{"name":"${program}"`)
    this.ensure(isStored, 'G1', () => `${name} started before its message was stored.`)

    const isLost = (each) =>
      each.isDead || each.givesUpAt <= world.now || (isCluster && database.hasLapsed(each.name))
    const runs = this.#runs.get(name) ?? []
    const isOwner = !isCluster || record?.owner === node.name
    const mayRun = isOwner ? !this.journaled.has(name) && (mayBeCutOff || runs.every(isLost)) : true
    this.ensure(mayRun, rule, () => `${name} ran again on ${node.name}.`)
    if (runs.length > 0) world.count('steps run again')
    this.#runs.set(name, [...runs, node])
    return runs.length + 1
  }
}
