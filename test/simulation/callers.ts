/** The people outside: they send, cancel, pause and answer, through any node, and try again. */
import { SINKS } from './jobs/code.js'
import { ACTORS } from './programs.js'

const at = (path) => ({ workspace: 'default', path })
export const never = () => new AbortController().signal

export class Callers {
  /** How many are still at it. */
  busy = 0
  /** The outcome that each message's sender was given. It is absent until then. */
  readonly outcomes = new Map()
  /** The answers to each request that were acknowledged. */
  readonly answers = new Map()
  answersLate = false
  hasCancelled = false
  hasIntervened = false
  readonly #answering = new Set()

  constructor(private readonly simulation) {}

  async setUp() {
    const { nodes, jobs, deploys } = this.simulation
    const spawn = (url) => nodes.call(({ commands }) => commands.spawn(at(url), {}))
    const urls = [...jobs.byUrl.keys()]
    await Promise.all([...ACTORS, ...urls, ...(urls.length > 0 ? SINKS : [])].map(spawn))
    const open = (url) => this.#ask(url, { payload: { name: 'open' }, idempotencyKey: 'open' })
    if (deploys.raisesAt < Infinity) await Promise.all(urls.map(open))
    await this.#ask('/keeper/k', { idempotencyKey: 'open', spawn: true, awaited: true })
  }

  /** Plans all that is done in the next `milliseconds`. */
  plan(milliseconds) {
    const { world, jobs, deploys } = this.simulation
    const moments = Array.from({ length: 4 }, () => world.between(0, milliseconds))
    const some = (count, act) => {
      for (let index = 0; index < count; index++) {
        // Callers come in bursts, so that they meet in a batch or at a lock.
        const delay = world.pick(moments) + world.pick([0, 3, world.between(0, 500)])
        void this.track(world.sleep(delay).then(() => act(index)))
      }
    }
    const messages = jobs.all.length > 0 ? world.between(0, 2) : world.between(4, 12)
    some(messages, (index) => this.#send(`m${index}`))
    for (const job of jobs.all) void this.track(this.#startJob(job, milliseconds))
    void this.track(deploys.run(milliseconds))
    some(world.pick([0, 0, 1, 4]), () => this.cancel(world.pick(ACTORS)))
    some(world.pick([0, 0, 2]), () => this.#pause(world.pick(ACTORS)))
    some(world.pick([0, 4, 8]), () => this.#churn(`/scrap/${world.between(1, 2)}`))
  }

  /** Two people answer each open request, differently. */
  answerRequests() {
    const { world, database, nodes } = this.simulation
    for (const { request } of database.tables.requests({ status: 'open' })) {
      const { id, payload } = request
      if (this.#answering.has(id) || (payload.isLate && !this.answersLate)) continue
      this.#answering.add(id)
      const answer = async (result) => {
        await world.sleep(world.between(0, 10))
        const given = await nodes.call(
          ({ commands }) => commands.answer({ workspace: 'default' }, { id, answer: { result } }),
          'REQUEST_CLOSED',
        )
        world.note('caller', `answers ${payload.name} with ${result}: ${given?.refusal ?? 'taken'}`)
        if (!given)
          this.answers.set(payload.name, [...(this.answers.get(payload.name) ?? []), result])
      }
      for (const word of ['yes', 'no']) void this.track(answer(`${word} to ${payload.name}`))
    }
  }

  interrupt(url) {
    void this.track(this.cancel(url))
  }

  async track(work) {
    this.busy++
    await work
    this.busy--
  }

  async #send(name) {
    const { world, programs } = this.simulation
    const url = world.pick(ACTORS)
    const payload = programs.draw(name, url)
    const afterMs = world.chance(0.15) ? world.between(1, 800) : 0
    const input = { payload, idempotencyKey: name, afterMs, awaited: world.chance(0.6) }
    const kinds = payload.acts.map(({ kind }) => kind).join(', ')
    world.note('caller', `sends ${name} to ${url}: ${kinds}`)
    this.outcomes.set(name, undefined)

    const dueAt = world.now + afterMs
    // Some are sent twice at once, as by a client whose first try is slow.
    const copies = world.chance(0.3) ? [input, input] : [input]
    const [sent] = await Promise.all(copies.map((copy) => this.#post(url, copy)))
    void this.#await(sent).then((outcome) => this.outcomes.set(name, { ...outcome, url, dueAt }))
  }

  /** A second message shows that nothing of the job, not even a clean-up, comes after its end. */
  async #startJob({ url, name, code }, milliseconds) {
    const { world } = this.simulation
    await world.sleep(world.between(0, milliseconds / 3))
    for (const each of [name, 'next'])
      await this.#post(url, { payload: { name: each }, idempotencyKey: each })
    await world.sleep(world.between(0, milliseconds))
    const hasCleanups = code[0].acts.some(({ kind }) => kind === 'cleanup')
    if (hasCleanups && world.chance(0.6)) await this.cancel(url)
    else if (world.chance(0.15)) await this.#pause(url)
  }

  async resume(url, options?) {
    const { world, nodes } = this.simulation
    await nodes.call(({ commands }) => commands.resume(at(url), options))
    world.note('caller', `has resumed ${url}${options?.accept ? ', and accepts' : ''}`)
  }

  async #ask(url, input) {
    return this.#await(await this.#post(url, input))
  }

  #post(url, input) {
    return this.simulation.nodes.call(async ({ commands }) => {
      const sent = await commands.send(at(url), input)
      this.#checkStored(sent, sent.outcome)
      return sent
    })
  }

  #await(sent) {
    return this.simulation.nodes.call(async ({ queries }) => {
      const outcome = await queries.outcome(sent.stream, sent.id, never())
      this.#checkStored(sent, outcome)
      return outcome
    })
  }

  #checkStored({ stream, id }, outcome) {
    const { world, database } = this.simulation
    const stored = database.tables.row('outcomes', stream, id)
    const isEnded = ['completed', 'failed', 'cancelled'].includes(outcome?.status)
    const isSame = stored?.status === outcome?.status && stored?.result === outcome?.result
    world.note(world.party.name, `acknowledges ${id}: ${outcome?.status}`)
    world.ensure(
      stored && (!isEnded || isSame),
      'G1',
      () => `${id} was acknowledged as ${outcome?.status}, and is stored as ${stored?.status}.`,
    )
  }

  async cancel(url) {
    const { world, nodes } = this.simulation
    this.hasCancelled = this.hasIntervened = true
    const cancelled = await nodes.call(({ commands }) => commands.cancel(at(url)))
    world.note('caller', `has cancelled ${url}: ${cancelled.join(', ') || 'it had no work'}`)
    if (cancelled.length > 0) world.count('cancels')
  }

  async #pause(url) {
    const { world, nodes } = this.simulation
    this.hasIntervened = true
    await world.sleep(world.between(0, 400))
    await nodes.call(({ commands }) => commands.pause(at(url)))
    world.note('caller', `has paused ${url}`)
    await world.sleep(world.between(0, 400))
    await this.resume(url)
  }

  /** Entities come and go, for the live lists to follow. */
  async #churn(url) {
    const { world, nodes } = this.simulation
    const act = world.chance(0.6)
      ? ({ commands }) => commands.send(at(url), { spawn: true })
      : ({ commands }) => commands.kill(at(url), { purge: true })
    await nodes.call(act, 'ENTITY_NOT_FOUND')
  }
}
