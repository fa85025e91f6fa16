/** Handlers put together from parts, whose plain awaits take another time on a replay. */
import { setTimeout as sleep } from 'node:timers/promises'
import { expect } from 'vitest'
import { startJob } from './deploys.js'
import { count, never, recordingLogger } from './runtimes.js'

export const noise = () => Math.random().toString(36)
export const nothing = () => undefined
export const step = (name) => (ctx) => ctx.step(name, () => name)
export const approval = (ctx) => ctx.request('approval')
export const delay = (duration) => (ctx) => ctx.delay(duration)
export const write = (key) => (ctx) => void count(ctx, key)
export const insert = (key, value) => (ctx) => ctx.state.rows.insert({ key, value: value() })
export const send = (name, id) => (ctx) => void ctx.send('/sink/a', { name, id: id() })

/** A part that gives no promise is not awaited. */
export const inOrder =
  (...parts) =>
  async (ctx) => {
    for (const part of parts) {
      const pending = part(ctx)
      if (pending) await pending
    }
  }
export const beside =
  (...branches) =>
  (ctx) =>
    Promise.all(branches.map((branch) => branch(ctx)))

/** `code(plain)` gives the job. `plain(first, later)` takes those times, and with none, no await. */
export async function start(code, options = {}) {
  let isReplay = false
  const plain = (first, later) => () => {
    const milliseconds = isReplay ? later : first
    if (milliseconds === Infinity) return never()
    return milliseconds === undefined ? undefined : sleep(milliseconds)
  }
  const others = { sink: (ctx, { name }) => count(ctx, name) }
  const settings = { others, replay: false, logger: recordingLogger(), limits: { replayMs: 300 } }
  const runtime = await startJob(code(plain), { ...settings, ...options, spawns: ['/sink/a'] })
  await expect.poll(async () => (await runtime.get('/job/a')).status).toBe('waiting')
  const rowsOf = async (url) =>
    Object.fromEntries((await runtime.rows(url)).map(({ key, value }) => [key, value]))

  return {
    ...runtime,
    async replay(next?) {
      isReplay = true
      await (next ? runtime.deploy(next(plain)) : runtime.restart())
    },
    /** Ends every wait. Gives the job's rows, and how often each message has arrived. */
    async finish() {
      const status = async () => {
        await runtime.approve()
        await runtime.advance('1h')
        return (await runtime.get('/job/a')).status
      }
      await expect.poll(status, { timeout: 20_000 }).toMatch(/idle|paused/)
      const { pausedBy } = await runtime.get('/job/a')
      const { error } = await runtime.peek('/job/a', runtime.id)
      const rows = { ...(await rowsOf('/job/a')), ...(await rowsOf('/sink/a')) }
      return pausedBy?.message ?? error ?? rows
    },
  }
}

export async function replayed(code, next?, options?) {
  const runtime = await start(code, options)
  await runtime.replay(next)
  return runtime.finish()
}
