/** The servers: each a real engine with real handlers, and what can befall one. */
import { AsyncLocalStorage } from 'node:async_hooks'
import { systemClock as clock } from '../../support/clock.js'
import { withAgents } from '../../runtime/agent/members.js'
import { noCrashWatch } from '../../runtime/engine/dispatch/crash-watch.js'
import { Engine } from '../../runtime/engine/engine.js'
import { LocalHandlers } from '../../runtime/handler/local-handlers.js'
import { storeFailed } from './database.js'
import { defineEntities } from './entities.js'
import { openStore } from './store.js'

const scopes = new AsyncLocalStorage()
const nextTick = () => Promise.resolve().then(() => new Promise((done) => process.nextTick(done)))

/** What a caller is right to try again. */
const isPassing = (error) => ['STORE_FAILED', 'SHUTTING_DOWN'].includes(error?.code)

export class Nodes {
  /** Those whose process is there. */
  readonly all = new Set()
  #started = 0

  constructor(private readonly simulation) {}

  get serving() {
    return [...this.all].filter(({ isServing }) => isServing)
  }

  start() {
    const { world, database, limits, deploys } = this.simulation
    const build = deploys.current
    const node = { name: `node-${++this.#started}`, build, calls: new Set(), handlers: new Set() }
    this.all.add(node)
    world.note(node.name, `starts with build ${build}`)

    const log = ({ err, stream }, message) => {
      world.note(node.name, `logs: ${message}`)
      const isPurged = err?.code === 'STREAM_GONE' && !database.tables.streams.has(stream)
      world.ensure(!err || isPassing(err) || isPurged, 'error', () => `${message} ${err.stack}`)
    }
    const logger = { info: log, warn: log, error: log }
    const handlers = new LocalHandlers(
      defineEntities(this.simulation, build),
      withAgents({
        limits,
        clock,
        logger,
        scopes,
        nextTick,
        env: {},
        build: `build-${build}`,
      }),
    )
    const run = handlers.run.bind(handlers)
    const track = (start) => (session) => {
      const reclaim = session.reclaim.bind(session)
      session.reclaim = (checkpoints, resume) =>
        reclaim(checkpoints, (next) => {
          world.count('wakes taken up again')
          return track(resume)(next)
        })
      const execution = start(session)
      const leave = () => node.handlers.delete(session.claim)
      node.handlers.add(session.claim)
      execution.done.then(leave, leave)
      return execution
    }
    handlers.run = track(run)

    world.after(0, node, async () => {
      const store = openStore(this.simulation, node)
      node.engine = new Engine({
        store,
        handlers,
        limits,
        clock,
        logger,
        crashWatch: noCrashWatch,
        hooks: [],
      })
      try {
        await node.engine.start()
        node.isServing = true
      } catch (error) {
        if (!isPassing(error)) throw error
        this.crash(node)
      }
    })
  }

  /** After a power cut, the database does not hear that the node's connections are gone. */
  crash(node, { isPowerCut = false } = {}) {
    const { world, database } = this.simulation
    if (!this.all.delete(node)) return
    world.note(node.name, isPowerCut ? 'loses power' : 'is gone')
    node.isDead = true
    database.listeners.delete(node)
    if (!isPowerCut) database.disconnect(node)
    for (const hangUp of node.calls) hangUp()
    world.after(world.between(1, 1500), undefined, () => this.fill())
  }

  stop(node) {
    const { world, limits } = this.simulation
    world.note(node.name, `stops, with ${limits.shutdownMs} ms for its steps`)
    node.givesUpAt = world.now + limits.shutdownMs
    node.isServing = false
    world.after(0, node, () => node.engine.stop().then(() => this.crash(node)))
  }

  fill() {
    while (this.all.size < this.simulation.size) this.start()
  }

  /** One request to any node. It fails if the node goes, and has no timeout to hide a lost wake-up. */
  #request(work) {
    const { world } = this.simulation
    const node = world.pick(this.serving)
    return new Promise((resolve, reject) => {
      if (!node) throw storeFailed('has no server')
      const answer = (settle) => (value) => {
        if (node.calls.delete(hangUp)) world.after(1, undefined, () => settle(value))
      }
      const hangUp = () => answer(reject)(storeFailed('has lost its server'))
      node.calls.add(hangUp)
      world.after(1, node, () => work(node.engine).then(answer(resolve), answer(reject)))
    })
  }

  /** Tries until there is an answer. Gives `{ refusal }` for an error whose code is `expected`. */
  async call(work, ...expected) {
    const { world } = this.simulation
    for (;;) {
      try {
        return await this.#request(work)
      } catch (error) {
        if (expected.includes(error.code)) return { refusal: error.code }
        if (!isPassing(error)) throw error
        await world.sleep(world.between(5, 400))
      }
    }
  }
}
