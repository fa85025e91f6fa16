/** Tells whose code is running in a thread: to the server at each moment, and to the log of a stray error. */
import { createHook, executionAsyncResource } from 'node:async_hooks'
import { messageOf } from '../../../../protocol/errors.js'
import type { Claim } from '../../../../protocol/work/claims.js'
import type { Logger } from '../../../../support/logger.js'
import { hideSecrets } from '../../../../support/secrets.js'
import { markOf, NOBODY, type Board } from '../board.js'
import { encodeNote, noteWriter, type NoteTaking } from '../crash-notes.js'

/** Every promise, timer and socket keeps its owner alive, so this holds no journal. */
export interface Owner {
  mark: number
  about: { workspace: string; type?: string; entity?: string; wake?: string }
  secrets?: Record<string, string>
  /** What the thread's crash note says while this code runs. */
  note?: string
}

/** An interval that throws would fill the disk. */
const LINES_A_SECOND = 20
const LONGEST_TEXT = 4000

const OWNER = Symbol('owner')
type Resource = { [OWNER]?: Owner }

/** An owner passes to each asynchronous resource that its code makes, as an `AsyncLocalStorage`'s store does. */
export class Owners {
  #current?: Owner
  readonly #outer: (Owner | undefined)[] = []
  readonly #writeNote?: (note: string) => void

  constructor(
    private readonly board: Board,
    private readonly notes?: NoteTaking,
  ) {
    this.#writeNote = notes && noteWriter(notes)
    createHook({
      init: (_id, _type, _trigger, resource: Resource) => void (resource[OWNER] = this.#current),
      before: () => this.#enter((executionAsyncResource() as Resource)[OWNER]),
      after: () => this.#leave(),
    }).enable()
  }

  of(claim: Claim): Owner {
    const { uid, workspace, url: entity, wakeId: wake, secrets } = claim
    const note = this.notes && Date.now() < this.notes.until ? encodeNote(claim) : undefined
    return { mark: markOf(uid), about: { workspace, entity, wake }, secrets, note }
  }

  within<Value>(owner: Owner, code: () => Value): Value {
    this.#enter(owner)
    try {
      return code()
    } finally {
      this.#leave()
    }
  }

  /** From now on an exception or a rejection that nobody handles is logged, and the thread goes on. */
  logStrayErrors(logger: Logger): void {
    let second = 0
    let lines = 0
    const log = (owner: Owner | undefined, thrown: unknown, message: string) => {
      const now = Math.floor(performance.now() / 1000)
      lines = now === second ? lines + 1 : 1
      second = now
      if (lines > LINES_A_SECOND) return
      const shown = (text?: string) =>
        hideSecrets(text, owner?.secrets ?? {})?.slice(0, LONGEST_TEXT)
      const stack = thrown instanceof Error ? thrown.stack : undefined
      logger.error(
        { ...owner?.about, error: shown(messageOf(thrown)), stack: shown(stack) },
        message,
      )
    }
    process
      .on('uncaughtException', (error) =>
        log(this.#current, error, 'An exception was not caught. The server goes on.'),
      )
      .on('unhandledRejection', (error, promise) =>
        log((promise as Resource)[OWNER], error, 'A promise was rejected unheard.'),
      )
  }

  #enter(owner: Owner | undefined): void {
    this.#outer.push(this.#current)
    this.#current = owner
    this.#writeNote?.(owner?.note ?? '')
    this.#show()
  }

  /** Between two callbacks the board keeps the last mark, or a loop of promises would often show none. */
  #leave(): void {
    this.#current = this.#outer.pop()
    this.#writeNote?.(this.#current?.note ?? '')
    if (this.#outer.length > 0) this.#show()
  }

  #show(): void {
    this.board.mark = this.#current?.mark ?? NOBODY
  }
}
