/** A history of sliced operations: cancels, kills and purges of growing trees, forks and retention. */
import { never } from '../callers.js'
import { CALM, causeFaults } from '../faults.js'
import { expectSame, Violation } from '../world.js'
import { idOf } from './types.js'

const STORM_MS = 3000
/** A trim whose node has gone is taken up, and half a fork is erased, after ten minutes. */
const PATIENCE_MS = 1_500_000
const ROOTS = ['a', 'b', 'c']

const at = (path) => ({ workspace: 'default', path })
const isFinal = ({ status }) => ['completed', 'failed', 'cancelled'].includes(status)

export async function tellOfTrees(simulation) {
  const { world, nodes, weather, database } = simulation
  const story = new Story(simulation)
  const { onCommit } = database
  database.onCommit = (node, writes) => (story.commits(writes), onCommit(node, writes))

  nodes.fill()
  await nodes.call(({ commands }) => commands.spawn(at('/sink/trees'), {}))
  const calmAt = world.now + STORM_MS
  void causeFaults(simulation, calmAt)
  void world.sleep(STORM_MS).then(() => Object.assign(weather, CALM))
  try {
    const diaries = ['/diary/d', '/brief/d'].map((url) => story.keepDiary(url))
    await story.within(Promise.all([...ROOTS.map((id) => story.tendTree(id)), ...diaries]))
    await story.atRest()
    story.auditCounts()
    await story.within(Promise.all(ROOTS.map((id) => story.sweep('purge', id))))
    await story.atRest()
    await story.until(() => simulation.permits.leftOver())
    story.audit()
  } catch (error) {
    if (!(error instanceof Violation)) throw error
    world.violation ??= error
  }
}

class Story {
  /** The limbs whose clean-up has been committed, and the roots under which one may be abandoned. */
  readonly #owing = new Set()
  readonly #cancelledRoots = new Set()
  readonly #lines = new Map()

  constructor(private readonly simulation) {}

  get #tables() {
    return this.simulation.database.tables
  }

  #limbs(id = '') {
    return this.#tables.records().filter(({ path }) => path.startsWith(`/limb/${id}`))
  }

  commits({ streams, chunks, rows }) {
    const { world } = this.simulation
    for (const { table, stream, value } of rows) {
      if (table === 'triggers' && ['sweep', 'staged'].includes(value?.kind))
        world.count(`slices of a ${value.kind === 'sweep' ? 'sweep' : 'fork'}`)
      if (table !== 'mailbox' || !value?.cleanups?.length) continue
      const records = [...streams.map(({ record }) => record), ...this.#tables.records()]
      this.#owing.add(idOf(records.find(({ id }) => id === stream).path))
    }
    if (chunks.some(({ from }) => from < 0)) world.count('slices of retention')
    if (streams.some(({ record }) => record.awaitsSweep)) world.count('spawns ahead of a sweep')
  }

  async tendTree(root) {
    const { world, nodes } = this.simulation
    const payload = {
      fans: world.pick([[6], [3, 3], [2, 2, 2], [1, 4]]),
      cleansUp: world.chance(0.5),
      paceMs: world.pick([0, 100, 500]),
    }
    const input = { payload, idempotencyKey: 'grow', spawn: true }
    await nodes.call(({ commands }) => commands.send(at(`/limb/${root}`), input))

    const kinds = world.pick([['cancel'], ['kill', 'purge'], ['cancel', 'kill', 'purge']])
    const moment = world.between(0, STORM_MS / 2)
    const act = async () => {
      await world.sleep(moment + world.pick([0, world.between(0, 60), world.between(0, 1000)]))
      const { path = `/limb/${root}` } = world.pick(this.#limbs(root)) ?? {}
      await this.sweep(world.pick(kinds), world.chance(0.5) ? root : idOf(path))
    }
    await Promise.all(Array.from({ length: world.between(1, 4) }, act))
  }

  /** When the caller is answered, it is all done. */
  async sweep(kind, id) {
    const { world, nodes } = this.simulation
    const address = at(`/limb/${id}`)
    if (kind === 'cancel') this.#cancelledRoots.add(id[0])
    const answer = await nodes.call(
      ({ commands }) =>
        kind === 'cancel'
          ? commands.cancel(address)
          : commands.kill(address, { purge: kind === 'purge' }),
      'ENTITY_NOT_FOUND',
    )
    world.note(
      'caller',
      `has had its ${kind} of ${address.path} answered: ${JSON.stringify(answer)}`,
    )
    if (answer.refusal) return

    for (const limb of this.#limbs(id)) {
      const wakes = this.#tables.rows('mailbox', limb.id).map(({ value }) => value)
      const left = wakes.filter(({ cancelled }) => !cancelled)
      const isDone = {
        cancel: !left.some(({ cause }) => cause.payload?.fans),
        kill: limb.stopped || limb.stopping,
        purge: limb.purging || limb.sweep?.purge,
      }
      if (!isDone[kind]) throw new Violation('G13', `The ${kind} of ${id} has left ${limb.path}.`)
    }
  }

  /** Writes lines one after another, and forks the diary now and then. */
  async keepDiary(url) {
    const { world, nodes } = this.simulation
    const names = []
    this.#lines.set(url, names)
    for (let number = 0, length = world.between(3, 10); number < length; number++) {
      const name = `line ${number}`
      const payload = { name, ms: world.pick([0, 0, 400]), padding: 'x'.repeat(4000) }
      const input = { payload, idempotencyKey: name, spawn: true }
      // Retention takes an idempotency key with its message, so only a message that is lost is sent again.
      const isStored = () => {
        const record = this.#tables.recordAt(url)
        return record && this.#tables.events(record.id).some((event) => event.key === name)
      }
      const send = ({ commands }) =>
        isStored() ? Promise.resolve() : commands.send(at(url), input)
      await nodes.call(send)
      names.push(name)
      await world.sleep(world.between(0, 300))
      if (url.startsWith('/diary') && world.chance(0.3)) await this.#fork(url, name, [...names])
    }
  }

  async #fork(url, message, names) {
    const { nodes } = this.simulation
    const { id: stream } = this.#tables.recordAt(url)
    await nodes.call(({ queries }) => queries.outcome(stream, message, never()))
    const id = `at-${names.length}`
    // A try whose answer was lost may have made it.
    await nodes.call(({ commands }) => commands.fork(at(url), { id, message }), 'ENTITY_EXISTS')
    this.#lines.set(`/diary/${id}`, names)
    this.#checkLines(`/diary/${id}`, names)
  }

  #checkLines(url, names) {
    const events = this.#tables.events(this.#tables.recordAt(url)?.id)
    const lines = events.filter(({ type }) => type === 'state:lines').map(({ value }) => value)
    const expected = names.map((key, number) => ({ key, number }))
    expectSame('G13', `The lines of ${url}`, lines, expected)
  }

  async within(work) {
    let isOver = false
    const done = work.finally(() => (isOver = true))
    await Promise.race([done, this.until(() => !isOver && 'A caller has had no answer.')])
    await done
  }

  atRest() {
    return this.until(() => {
      const isWriting = ({ path, pending }) => this.#lines.has(path) && pending > 0
      if (this.#tables.records().some(isWriting)) return 'A diary has lines to write.'
      const busy = this.#tables
        .records()
        .find(
          (each) => each.status === 'running' || each.sweep || each.stopping || each.awaitsSweep,
        )
      if (busy) return `${busy.path} is still at work.`
      const staged = this.#tables.records().find(({ kind }) => kind === 'staged')
      const brief = this.#tables.recordAt('/brief/d')
      if (staged) return 'Half a fork is still stored.'
      return brief.retaining ? 'Retention has not ended.' : undefined
    })
  }

  async until(obstacle) {
    const { world } = this.simulation
    for (const end = world.now + PATIENCE_MS; obstacle() && !world.violation;) {
      world.ensure(world.now < end, 'progress', obstacle)
      await world.sleep(200)
    }
  }

  auditCounts() {
    for (const root of ROOTS) {
      const [top, ...below] = this.#limbs(root).toSorted((a, b) => a.depth - b.depth)
      const living = below.filter(({ stopped }) => !stopped).length
      expectSame('G13', `The descendants of ${root}`, top?.descendants ?? 0, living)
    }
    for (const { id, path, delayed = 0, stopped } of this.#limbs()) {
      const triggers = this.#tables.rows('triggers', id).map(({ value }) => value.kind)
      const messages = triggers.filter((kind) => kind === 'message')
      expectSame('G13', `The delayed messages of ${path}`, delayed, messages.length)
      if (!stopped) continue
      const open = this.#tables.rows('outcomes', id).filter(({ value }) => !isFinal(value))
      const left = [open, messages, this.#tables.rows('mailbox', id)]
      expectSame('G13', `What is left of the stopped ${path}`, left, [[], [], []])
    }
  }

  audit() {
    expectSame('G13', 'The limbs that are left', this.#limbs(), [])
    for (const [url, names] of this.#lines) this.#checkLines(url, names)
    const brief = this.#tables.recordAt('/brief/d')
    const kept = this.#tables.events(brief.id).filter(({ type }) => type !== 'state:lines')
    const history = [kept.map(({ type }) => type), this.#tables.rows('outcomes', brief.id)]
    expectSame('G13', 'The history that retention has left', history, [['entity_created'], []])

    const arrivals = this.#tables
      .events(this.#tables.recordAt('/sink/trees').id)
      .flatMap(({ type, value }) => (type === 'message_received' ? value.payload : []))
    expectSame('G12', 'The clean-ups', arrivals, [...new Set(arrivals)])
    const lost = [...this.#owing].filter(
      (id) => !arrivals.includes(id) && !this.#cancelledRoots.has(id[0]),
    )
    expectSame('G12', 'The clean-ups that never ran', lost, [])
  }
}
