/**
 * A server inside a web framework. Such a framework evaluates the module that mounts it many times:
 * to build, for each of its bundles, and after each edit. So the server starts on first use, and is
 * kept on `globalThis`, where all those evaluations find the same one.
 */
import { createAgentsClient, type AgentsClient } from '../client/index.js'
import { WakelogError } from '../protocol/errors.js'
import { oneAtATime } from '../support/one-at-a-time.js'
import type { AgentsConfig } from './config.js'
import { shuttingDown } from './engine/write/writer.js'
import { fetchBelow, parseBasePath } from './http/base-path.js'
import { createServer, type AgentsServer } from './node-server.js'

/** What `mountAgentsServer` takes. Its `port` is `false` unless you give one. */
export interface MountConfig extends AgentsConfig {
  /** The path of the route that it is mounted at, such as `/api/agents`. */
  basePath: string
}

/** A server in another app. It starts when it is first used. */
export interface MountedServer<Registry = unknown> {
  /** The HTTP API and the console, below `basePath`. */
  readonly fetch: (request: Request) => Promise<Response>
  /** A client with the operator's rights, for the app's own server code. */
  readonly client: AgentsClient<Registry>
  /** Starts it now, so that timers and unfinished work do not wait for a request. */
  start(): Promise<void>
  /** Lets steps in progress finish, and closes the data. Requests then get 503. */
  stop(): Promise<void>
}

interface Made {
  server: AgentsServer
  token: string
  onStart: AgentsConfig['onStart']
}

/** What the evaluations share. */
interface Mount {
  make: () => Made
  running?: Made & { madeBy: Mount['make'] }
  isStopped: boolean
  inTurn: ReturnType<typeof oneAtATime>
}

const MOUNTS = Symbol.for('wakelog.mounts')

/**
 * Mounts a server in a framework such as Next.js. All calls with one `basePath` give the same server.
 * Unless `NODE_ENV` is `production`, it restarts with the config of the latest call.
 */
export function mountAgentsServer<const Config extends MountConfig>(
  given: Config,
): MountedServer<Config['registry']> {
  const { basePath, ...config } = given
  const base = parseBasePath(basePath)
  const mount = join(base, () => make(config))

  /** Only the refusals of a stopped server and of a wrong path are answers. A failed start throws. */
  async function answer(serve: () => Promise<Response>): Promise<Response> {
    return serve().catch((error: unknown) => {
      const { code, message, status } = error as WakelogError
      if (code !== 'SHUTTING_DOWN' && code !== 'UNKNOWN_ROUTE') throw error
      return Response.json({ error: { code, message } }, { status })
    })
  }

  return {
    fetch: (request) =>
      answer(() =>
        fetchBelow(base, request, async (below) => (await running(mount)).server.fetch(below)),
      ),
    client: createAgentsClient({
      fetch: (url, init) => answer(async () => asOperator(await running(mount))(url, init)),
    }),
    async start() {
      mount.isStopped = false
      await running(mount)
    },
    stop() {
      mount.isStopped = true
      return mount.inTurn(() => end(mount))
    },
  }
}

function join(base: string, make: Mount['make']): Mount {
  const shared = globalThis as { [MOUNTS]?: Map<string, Mount> }
  const mounts = (shared[MOUNTS] ??= new Map<string, Mount>())
  const mount = mounts.get(base) ?? { make, isStopped: false, inTurn: oneAtATime() }
  mounts.set(base, mount)
  if (process.env.NODE_ENV !== 'production') Object.assign(mount, { make, isStopped: false })
  return mount
}

function make({ onStart, ...config }: AgentsConfig): Made {
  // The app listens where it likes, and `next dev` does so on every address.
  const { token = config.auth && crypto.randomUUID() } = config
  if (token !== undefined)
    return { server: createServer({ port: false, ...config, token }), token, onStart }
  const message =
    'A mounted server needs a "token" or an "auth", or anyone who reaches the app could drive your agents.'
  throw new WakelogError('INVALID_CONFIG', message)
}

async function running(mount: Mount): Promise<Made> {
  // During a stop the server still answers, for the steps that it waits for.
  if (mount.running?.madeBy === mount.make) return mount.running
  let isNew = false
  const current = await mount.inTurn(async () => {
    if (mount.isStopped) throw shuttingDown()
    const { make: madeBy } = mount
    if (mount.running?.madeBy === madeBy) return mount.running
    // A config that is refused leaves the earlier server at work.
    const made = madeBy()
    await end(mount)
    await made.server.start()
    isNew = true
    return (mount.running = { ...made, madeBy })
  })
  // `onStart` runs outside `inTurn`, since it may use the mount's own client.
  try {
    if (isNew)
      await current.onStart?.(createAgentsClient({ fetch: asOperator(current), retryMs: 0 }))
  } catch (error) {
    await mount.inTurn(async () => mount.running === current && end(mount))
    throw error
  }
  return current
}

function asOperator({ server, token }: Made) {
  return (url: string, init: RequestInit): Promise<Response> => {
    const request = new Request(url, init)
    request.headers.set('Authorization', `Bearer ${token}`)
    return server.fetch(request)
  }
}

async function end(mount: Mount): Promise<void> {
  await mount.running?.server.stop()
  mount.running = undefined
}
