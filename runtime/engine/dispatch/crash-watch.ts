/** How the engine learns which wake, if any, killed the process. */
export interface CrashWatch {
  /** The wake whose own code was running when the process last died. */
  readonly culprit?: Suspect
  /** True for a while after an unclean start. Each message is then stored before it is handled. */
  readonly wary: boolean
  /** Starts a handler. While `wary`, it records when that handler's code is on the stack. */
  watch<Value>(suspect: Suspect, start: () => Value): Value
  /** Runs the engine's own work, so that it is not blamed on the handler that caused it. */
  detach<Value>(work: () => Value): Value
}

export interface Suspect {
  stream: number
  wakeId: string
}

export const noCrashWatch: CrashWatch = {
  wary: false,
  watch: (_suspect, start) => start(),
  detach: (work) => work(),
}
