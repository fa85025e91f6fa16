import {
  MessageChannel,
  receiveMessageOnPort,
  type MessagePort,
  type Worker,
} from 'node:worker_threads'
import { codeOf, messageOf, WakelogError } from '../../../../protocol/errors.js'
import type { Limits } from '../../../../protocol/limits.js'
import type { Claim, TypeRef } from '../../../../protocol/work/claims.js'
import { FRAME_LENGTH, RpcEndpoint } from '../../../../protocol/work/rpc-endpoint.js'
import type { ServerMethods } from '../../../../protocol/work/workers.js'
import { systemClock, waitAtMost } from '../../../../support/clock.js'
import { deferred } from '../../../../support/deferred.js'
import { Link } from '../../server/link.js'
import { Board, markOf, NOBODY } from '../board.js'
import { dropNotes, type NoteTaking } from '../crash-notes.js'
import type { Channel, Frame, ServerServices, ThreadServices } from '../protocol.js'
import { servicesFor, type ServiceDeps } from './services.js'
import { heapCapName, spawnThread } from './spawn.js'

export interface ThreadDeps extends ServiceDeps {
  config: unknown
  notes?: NoteTaking
  limits: Limits
  leaseMs: number
  reclaim: (link: Link, input: Parameters<ServerMethods['reclaim']>[0]) => Promise<void>
}

interface ThreadListener {
  /** It has been sent a frame, so it should be watched until it has read that. */
  sent(): void
  /** It has loaded the config, and takes wakes. */
  ready(link: Link): void
  ended(reason: string): void
}

/** A schema check that a thread has yet to answer. */
export interface OpenCheck extends TypeRef {
  mark: number
  frame: number
  /** Asks another thread too, once. */
  hedge(): void
}

interface Offer {
  frame: number
  /** Gives the wake back to the engine. */
  recall(): void
}

/** A shorter frame is a whole message, which is read in no time. */
const LARGE_FRAME = FRAME_LENGTH / 2
/** How long a thread may take to load the config. */
const LOAD_MS = 60_000
/** How long the app's listeners for SIGTERM have, and then how long a thread has to end. */
const EXIT_MS = 1000

/** The server's handle on one worker thread. */
export class Thread {
  readonly board = new Board()
  readonly services: RpcEndpoint<ThreadServices, ServerServices>
  readonly checks = new Set<OpenCheck>()
  /** Made when the thread first speaks, so that the time to load does not count as silence. */
  link?: Link
  isReady = false
  /** How many frames it has been sent. */
  frames = 0
  /** How long it has left a frame unfinished without a sign of life, as of the last `observe`. */
  quietMs = 0
  /** Once it is lost: the wake or the check whose code it was running. */
  culprit?: Claim | OpenCheck
  /** Then the culprit may only have asked for the last of the memory that another holds. */
  ranOutOfMemory = false
  readonly #worker: Worker
  readonly #id: number
  readonly #port: MessagePort
  readonly #closed = new AbortController()
  readonly #exited = deferred()
  readonly #loading: NodeJS.Timeout
  /** The wakes whose tickets may be open. */
  readonly #offers = new Map<number, Offer>()
  #onSessionFrame?: (text: string) => void
  #lastLargeFrame = 0
  #progress = 0

  constructor(
    private readonly deps: ThreadDeps,
    private readonly listener: ThreadListener,
  ) {
    const { port1, port2: port } = new MessageChannel()
    const { config, notes, limits, toolProviders } = deps
    this.#port = port1.on('message', (frame: Frame) => this.#receive(frame))
    this.services = new RpcEndpoint((text) => this.#send('services', text), {
      ...servicesFor(() => this.services, this.#closed.signal, deps),
      failed: ({ message }) => this.#end(message),
    })

    const shared = { port, board: this.board.memory, toolProviders: Object.keys(toolProviders) }
    let fault: unknown
    this.#worker = spawnThread(
      { ...shared, config, notes, isHandlerThread: true },
      limits.threadBytes,
    )
      .on('error', (error) => (fault = error))
      .on('exit', (code) => this.#onExit(code, fault))
    this.#id = this.#worker.threadId
    const tooSlow = `it did not load the config within ${LOAD_MS / 1000} seconds`
    this.#loading = setTimeout(() => this.#end(tooSlow), LOAD_MS).unref()
  }

  get isClosed(): boolean {
    return this.#closed.signal.aborted
  }

  /** Its wakes that are not just waiting, and its checks. */
  get load(): number {
    return (this.link?.load ?? 0) + this.checks.size
  }

  /** Adds the time that has passed to `quietMs`, or resets that. False if it has nothing to read. */
  observe(passedMs: number): boolean {
    const { progress } = this.board
    const isBehind = this.isReady && !this.board.hasFinished(this.frames)
    this.quietMs = isBehind && progress === this.#progress ? this.quietMs + passedMs : 0
    this.#progress = progress
    return isBehind
  }

  /** The wake or the check whose code is on the stack, if it is still this thread's. */
  running(): Claim | OpenCheck | undefined {
    const { mark } = this.board
    if (mark === NOBODY) return undefined
    for (const check of this.checks) if (check.mark === mark) return check
    for (const { claim } of this.link?.wakes.values() ?? [])
      if (markOf(claim.uid) === mark) return claim
    return undefined
  }

  /** Until the thread starts or resumes the handler, the wake can be recalled. */
  offer(wake: number, recall: () => void): void {
    this.board.offer(wake)
    this.#offers.set(wake, { frame: this.frames, recall })
    // Wakes that have ended are swept in bulk, which keeps the cost for each one constant.
    if (this.#offers.size <= 2 * (this.link?.wakes.size ?? 0) + 16) return
    for (const each of this.#offers.keys())
      if (!this.link?.wakes.has(each)) this.#offers.delete(each)
  }

  /** Whether it may be busy reading a large message of the work that was given at that frame. */
  mayBeReading({ frame }: { frame: number }): boolean {
    return frame < this.#lastLargeFrame && this.board.mark === NOBODY
  }

  /** Gives the engine back those of the chosen wakes that the thread has not taken. */
  recall(chooses: (claim: Claim, offer: Offer) => boolean): Claim[] {
    const recalled: Claim[] = []
    for (const [wake, offer] of this.#offers) {
      const claim = this.link?.wakes.get(wake)?.claim
      if (claim && !chooses(claim, offer)) continue
      this.#offers.delete(wake)
      if (!claim || !this.board.recall(wake)) continue
      recalled.push(claim)
      offer.recall()
    }
    return recalled
  }

  /** A thread that is inside a native call ends only when that returns, and is not waited for. */
  async stop(): Promise<void> {
    if (this.isReady && this.quietMs < EXIT_MS) {
      const exiting = this.services.call('stop', null).then(({ hasListeners }) => {
        return hasListeners ? this.#exited.promise : undefined
      })
      await waitAtMost(systemClock, EXIT_MS, Promise.allSettled([exiting]))
    }
    this.#end('the server is stopping')
    await waitAtMost(systemClock, EXIT_MS, this.#exited.promise)
  }

  #send(channel: Channel, text: string): void {
    if (this.isClosed) return
    this.frames++
    if (text.length >= LARGE_FRAME) this.#lastLargeFrame = this.frames
    this.#port.postMessage([channel, text] satisfies Frame)
    this.listener.sent()
  }

  #receive([channel, text]: Frame): void {
    if (this.isClosed) return
    if (channel === 'services') return this.services.receive(text)
    this.link ??= this.#connect()
    this.#onSessionFrame?.(text)
  }

  #connect(): Link {
    const { limits, leaseMs, reclaim } = this.deps
    const socket = {
      send: (text: string) => this.#send('session', text),
      onMessage: (listener: (text: string) => void) => (this.#onSessionFrame = listener),
      closed: new AbortController().signal,
      close() {},
    }
    const link: Link = new Link('', socket, {
      limits,
      leaseMs,
      register: async () => ({ limits, leaseMs, outdated: [] }),
      reclaim: (input) => reclaim(link, input),
      changed: () => {
        clearTimeout(this.#loading)
        this.isReady = true
        this.listener.ready(link)
      },
      closed: (reason) => this.#end(reason),
    })
    return link
  }

  #onExit(code: number, fault: unknown): void {
    // Its last frames may hold finished work.
    for (let left; (left = receiveMessageOnPort(this.#port));) this.#receive(left.message as Frame)
    this.#exited.resolve()
    this.ranOutOfMemory = codeOf(fault) === 'ERR_WORKER_OUT_OF_MEMORY'
    if (this.ranOutOfMemory)
      this.#end(`it ran out of memory under ${heapCapName(this.deps.limits.threadBytes)}`)
    else this.#end(fault ? messageOf(fault) : `it exited with code ${code}`)
  }

  #end(reason: string): void {
    if (this.isClosed) return
    this.culprit = this.running()
    this.#closed.abort()
    clearTimeout(this.#loading)
    if (this.deps.notes) dropNotes(this.deps.notes.folder, this.#id)
    void this.#worker.terminate()
    this.#worker.unref()
    this.#port.close()

    // A wake that never started here is no suspect.
    this.recall(() => true)
    this.listener.ended(reason)
    this.link?.close(reason)
    this.services.close(new WakelogError('FENCED', `The thread is gone: ${reason}.`))
  }
}
