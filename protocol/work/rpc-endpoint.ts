/** RPC in both directions over one ordered connection of text frames, such as a WebSocket. */
import { deferred, type Deferred } from '../../support/deferred.js'
import { fromFailure, quote, toFailure, WakelogError, type Failure } from '../errors.js'
import { isObject } from '../../support/json.js'

/** Methods by name. Each takes one JSON value and gives one. */
type Methods<Given> = { [Name in keyof Given]: (input: never) => unknown }
type Input<Method> = Method extends (input: infer Value) => unknown ? Value : never
type Output<Method> = Method extends (input: never) => infer Value ? Awaited<Value> : never

/** A call with no `id` gets no reply. An empty message is a heartbeat. */
interface Message {
  id?: number
  call?: string
  input?: unknown
  replyTo?: number
  value?: unknown
  error?: Failure
}

/** A longer message goes in pieces, since hosts and proxies take frames of 1 MiB at best. */
export const FRAME_LENGTH = 256 * 1024
const MORE = '+'
const LAST = '='

export class RpcEndpoint<Theirs extends Methods<Theirs>, Ours extends Methods<Ours>> {
  /** The most characters in a message to the server. */
  longest = Infinity
  readonly #open = new Map<number, Deferred<unknown>>()
  #calls = 0
  #partial = ''
  #closed?: Error

  constructor(
    private readonly sendFrame: (text: string) => void,
    private readonly methods: Ours,
  ) {}

  async call<Name extends keyof Theirs & string>(
    call: Name,
    input: Input<Theirs[Name]>,
  ): Promise<Output<Theirs[Name]>> {
    if (this.#closed) throw this.#closed
    const id = ++this.#calls
    const reply = deferred<unknown>()
    this.#open.set(id, reply)
    try {
      this.#send({ id, call, input })
      return (await reply.promise) as Output<Theirs[Name]>
    } finally {
      this.#open.delete(id)
    }
  }

  tell<Name extends keyof Theirs & string>(call: Name, input: Input<Theirs[Name]>): void {
    this.#send({ call, input })
  }

  beat(): void {
    this.#send({})
  }

  /** Throws if the other side does not speak this protocol, or sends more than `longest` at once. */
  receive(frame: string, longest = Infinity): void {
    if (this.#closed) return
    this.#partial += frame.slice(1)
    if (this.#partial.length > longest) throw new Error('a message is too long')
    if (frame.startsWith(MORE)) return

    const parsed: unknown = frame.startsWith(LAST) && JSON.parse(this.#partial)
    this.#partial = ''
    if (!isObject(parsed)) throw new Error('a frame is no message')
    const message: Message = parsed
    if (message.call !== undefined) return void this.#serve(message)

    const reply = this.#open.get(message.replyTo ?? 0)
    if (message.error) reply?.reject(fromFailure(message.error))
    else reply?.resolve(message.value)
  }

  /** Open calls, and later ones, reject with the error. */
  close(error: Error): void {
    this.#closed ??= error
    for (const reply of this.#open.values()) reply.reject(error)
  }

  /** The method starts at once, so calls begin in the order in which they were made. */
  async #serve({ id: replyTo, call = '', input }: Message): Promise<void> {
    try {
      if (!Object.hasOwn(this.methods, call))
        throw new WakelogError('INVALID_REQUEST', `There is no method ${quote(call)}.`)
      const value: unknown = await this.methods[call as keyof Ours](input as never)
      if (replyTo !== undefined) this.#send({ replyTo, value })
    } catch (error) {
      if (replyTo !== undefined) this.#send({ replyTo, error: toFailure(error, 'INTERNAL') })
    }
  }

  #send(message: Message): void {
    if (this.#closed) return
    const text = JSON.stringify(message)
    if (text.length > this.longest) {
      const fault = `A worker's commit has ${text.length} characters: the limit is ${this.longest}. Write less between two steps, or raise limits.valueBytes in the config.`
      throw new WakelogError('LIMIT_EXCEEDED', fault)
    }

    for (let from = 0, to; from < text.length; from = to) {
      to = from + FRAME_LENGTH
      // A frame is UTF-8, which cannot hold half of a surrogate pair.
      if ((text.codePointAt(to - 1) ?? 0) > 0xffff) to--
      this.sendFrame((to < text.length ? MORE : LAST) + text.slice(from, to))
    }
  }
}
