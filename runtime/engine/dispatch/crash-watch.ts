import type { Claim } from '../../../protocol/work/claims.js'
import type { Suspect } from '../operations/lifecycle/crashes.js'

/** How the engine learns whose code is running, and whose was when the process last died. */
export interface CrashWatch {
  /** Whose code was on the stack, or was holding the memory, when the process last died. */
  readonly culprit?: Suspect
  /** The wake that was on trial when the process was last killed from outside. */
  readonly acquitted?: Suspect
  /** The wakes that had taken much of the memory between them when the process last died. */
  readonly crowd?: Suspect[]
  /** True for a while after an unclean start. Each message is then stored before it is handled. */
  readonly wary: boolean
  /** False where a lost lease is never a wake's doing, as in the simulation. */
  readonly blamesTakeovers: boolean
  /** Begins to watch an execution or, with no claim, the loading of an entity. */
  watch(stream: number, claim?: Claim, suspicion?: 'suspect' | 'on trial'): Watch
  /** Runs the engine's own work, so that it is not blamed on the handler that caused it. */
  detach<Value>(work: () => Value): Value
}

export interface Watch {
  /** What the code does, and all that it sets off, is the watched execution's. */
  run<Value>(code: () => Value): Value
  /** The execution is over. Code that it has left behind is still watched. */
  end(): void
}

export const unwatched: Watch = { run: (code) => code(), end() {} }

export const noCrashWatch: CrashWatch = {
  wary: false,
  blamesTakeovers: false,
  watch: () => unwatched,
  detach: (work) => work(),
}
