import { Worker } from '../../runtime/workers/worker/worker.js'
import { createEntityRegistry } from '../../runtime/authoring/registry.js'

/** A connection through the route of workers with no port in between. Frames take a turn to arrive. */
export function dialOf(runtime, token?) {
  return async ({ onMessage, onClose }) => {
    const closed = new AbortController()
    let listener
    const close = (reason = '') => {
      if (closed.signal.aborted) return
      closed.abort()
      onClose(reason)
    }
    const deliver = (receive, text) => setImmediate(() => closed.signal.aborted || receive(text))
    const socket = {
      send: (text) => deliver(onMessage, text),
      onMessage: (given) => (listener = given),
      closed: closed.signal,
      close: (reason) => setImmediate(() => close(reason)),
    }
    const headers = token ? { authorization: `Bearer ${token}` } : {}
    await runtime.app.fetch(new Request('http://localhost/v1/workers', { headers }), {
      accept: (onOpen) => onOpen(socket),
    })
    return { send: (text) => deliver(listener, text), close }
  }
}

/**
 * In place of `runtime/assemble.js`: the server gets no types of its own, and a worker on the same
 * clock gets them all. A test file that runs with this tests its behaviour across the wire.
 */
export function withRemoteHandlers(actual) {
  function assemble(settings, surroundings) {
    const { registry, model, token, build } = settings
    const { clock, logger, replaysAlways } = surroundings
    // The server logs a failed wake too, and a test expects each line once.
    const quiet = { ...logger, info() {} }
    const runtime = actual.assemble(
      { ...settings, registry: createEntityRegistry() },
      { ...surroundings, logger: quiet },
    )
    const dial = dialOf(runtime, token)
    const worker = new Worker({ registry, model, logger, build }, { dial, clock, replaysAlways })

    let started
    const ready = new Promise((resolve) => (started = resolve))
    const start = runtime.engine.start.bind(runtime.engine)
    runtime.engine.start = async () => {
      await start()
      await worker.connect()
      await new Promise(setImmediate)
      started()
    }
    const fetch = (...args) => ready.then(() => runtime.app.fetch(...args))
    return {
      ...runtime,
      app: { fetch },
      stop: (graceMs) => ready.then(() => runtime.stop(graceMs)),
    }
  }
  return { ...actual, assemble }
}
