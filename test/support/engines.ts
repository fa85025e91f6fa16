import { expect, onTestFinished } from 'vitest'
import { defaultLimits } from '../../protocol/limits.js'
import { noCrashWatch } from '../../runtime/engine/dispatch/crash-watch.js'
import { Engine } from '../../runtime/engine/engine.js'
import { ManualClock } from '../../runtime/testing/clock.js'
import { recordingLogger } from './runtimes.js'
import { openTestStore } from './stores.js'

export const at = (path) => ({ workspace: 'default', path })

/** A commit with a checkpoint of one finished step. */
export const step = (name, rest = {}) => ({
  effects: [],
  checkpoint: { entries: [{ key: `/step:${name}#0`, result: {} }], effects: {} },
  ...rest,
})

/** An engine with no handlers. The test takes each claim's session, and commits to it by hand. */
export async function startEngine({ store = openTestStore(), limits = {} } = {}) {
  const [clock, logger] = [new ManualClock(1_000_000), recordingLogger()]
  const waiting = new Map()
  const handlers = {
    has: () => true,
    concurrency: () => Infinity,
    version: () => 1,
    retainMs: () => undefined,
    checkType() {},
    async checkArgs() {},
    checkMessage: async () => 'message',
    run(session) {
      let letGo
      const done = new Promise((resolve) => (letGo = resolve))
      const finish = (ending, effects = []) => session.finish(effects, ending).finally(letGo)
      const commit = (given) => session.commit(given)
      const execution = { claim: session.claim, view: session.view, commit, finish, letGo }
      waiting.set(session.claim.url, execution)
      const drop = () => {
        if (waiting.get(session.claim.url) === execution) waiting.delete(session.claim.url)
        letGo()
      }
      return { done, settle() {}, abandon: drop, drain: drop }
    },
  }

  let engine
  function start(culprit?) {
    const crashWatch = { ...noCrashWatch, culprit }
    const all = { ...defaultLimits, ...limits }
    engine = new Engine({ store, handlers, limits: all, clock, logger, crashWatch, hooks: [] })
    return engine.start()
  }
  await start()
  onTestFinished(() => engine.stop(0).then(() => store.close()))

  /** Resolves once all that is queued is durable. */
  const flush = () => engine.writer.commit(async () => {}, { workspace: 'default' })
  const record = (url) => flush().then(() => engine.queries.entity(at(url)))
  return {
    clock,
    store,
    logger,
    record,
    get commands() {
      return engine.commands
    },
    get writer() {
      return engine.writer
    },
    queued: () => engine.queued(),
    isRunning: (url) => waiting.has(url),
    post: async (url, payload?) =>
      (await engine.commands.send(at(url), { payload, spawn: true })).id,
    /** The next execution of an entity. */
    async take(url) {
      await expect.poll(() => waiting.has(url), { interval: 2 }).toBe(true)
      const execution = waiting.get(url)
      waiting.delete(url)
      return execution
    },
    get: async (url) => engine.queries.describe(await record(url)),
    rows: async (url, name) => (await engine.queries.state(await record(url))).get(name) ?? [],
    table: async (url, name) => store.rows(name, (await record(url)).id),
    pass: (milliseconds) => clock.moveTo(clock.now() + milliseconds),
    async restart({ downtimeMs = 0, culprit = undefined } = {}) {
      await engine.stop(0)
      clock.moveTo(clock.now() + downtimeMs)
      await start(culprit)
    },
  }
}
