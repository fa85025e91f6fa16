import { onTestFinished } from 'vitest'
import { createAgentsClient, createEntityRegistry } from 'wakelog'
import { createAgentsServer } from 'wakelog/server'
import { testRuntimeOn } from '../../runtime/testing/test-runtime.js'
import { scratchFolder } from './folders.js'
import { databaseOfProject } from './postgres.js'
import { openTestStore } from './stores.js'

/** A registry from definitions by name. A bare function is a handler for messages alone. */
export function registryOf(types) {
  const registry = createEntityRegistry()
  for (const [name, given] of Object.entries<object>(types)) {
    registry.define(name, typeof given === 'function' ? onMessage(given) : given)
  }
  return registry
}

/** A definition with one collection, `rows`, whose handler is given each message's payload. */
export function onMessage(handle, rest = {}) {
  const handler = (ctx, wake) =>
    wake.type === 'message_received' ? handle(ctx, wake.payload, wake) : undefined
  return { state: { rows: {} }, ...rest, handler }
}

export function count(ctx, key = 'n', by = 1) {
  const value = (ctx.state.rows.get(key)?.value ?? 0) + by
  ctx.state.rows.upsert({ key, value })
  return value
}

export function recordingLogger() {
  const lines = []
  const record = (fields, message) => lines.push({ ...fields, message })
  return { lines, info: record, warn: record, error: record }
}

function withShortcuts(client) {
  return {
    ...client,
    /** Asks an entity, creating it if need be. */
    call: (url, payload?, options?) => client.ask(url, payload, { spawn: true, ...options }),
    /** Sends to an entity, creating it if need be. Gives the message's id. */
    post: async (url, payload?, options?) =>
      (await client.send(url, payload, { spawn: true, ...options })).id,
    rows: async (url, name = 'rows') => (await client.state(url, [name]))[name],
    /** An outcome as it stands. */
    peek: (url, id) => client.outcome(url, id, { timeout: 0 }),
    async log(url) {
      const events = []
      for await (const batch of client.events(url, { follow: false })) events.push(...batch.events)
      return events
    },
  }
}

/** The engine in memory, on a clock that the test moves. */
export function startRuntime(types, { store = openTestStore(), ...options } = {}) {
  const runtime = testRuntimeOn(store, registryOf(types), options)
  onTestFinished(() => runtime.stop())
  return withShortcuts(runtime)
}

/** A real server on a free port, with its data in a folder. */
export async function startServer(types, config = {}) {
  const logger = recordingLogger()
  const settings = {
    registry: registryOf(types),
    port: 0,
    dataDir: scratchFolder(),
    databaseUrl: databaseOfProject(),
    builtins: false,
    logger,
    ...config,
  }
  let server = createAgentsServer(settings)
  const url = await server.start()
  onTestFinished(() => server.stop())

  const start = (changes = {}) => {
    server = createAgentsServer({ ...settings, port: Number(new URL(url).port), ...changes })
    return server.start()
  }
  return {
    ...withShortcuts(createAgentsClient({ baseUrl: url, token: settings.token })),
    url,
    logger,
    dataDir: settings.dataDir,
    databaseUrl: settings.databaseUrl,
    start,
    stop: () => server.stop(),
    restart: (changes?) => server.stop().then(() => start(changes)),
    async http(method, path, body?, headers = {}) {
      const raw = body === undefined || typeof body === 'string' || body instanceof Uint8Array
      const response = await fetch(url + path, {
        method,
        headers,
        body: raw ? body : JSON.stringify(body),
      })
      const text = await response.text()
      return { status: response.status, headers: response.headers, body: text && JSON.parse(text) }
    },
  }
}

/** A promise that the test resolves, and that says when it has been reached. */
export function gate() {
  let open, arrive
  const opened = new Promise((resolve) => (open = resolve))
  const reached = new Promise((resolve) => (arrive = resolve))
  return { open, reached, pass: () => (arrive(), opened) }
}

export const never = () => new Promise(() => {})

export const range = (length) => Array.from({ length }, (_, index) => index)
