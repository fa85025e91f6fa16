/** Wraps a piece of work. It calls `next` to let the work run, or throws to refuse it. */
export interface Middleware<Info, Value = unknown> {
  (info: Info, next: () => Promise<Value>): unknown
  /** @internal True while it would do nothing but call `next`. */
  isIdle?: () => boolean
}

/** Runs work inside a stack of middleware, and gives the work's own outcome. */
export interface Around<Info> {
  <Value>(info: Info, work: () => Value | Promise<Value>): Promise<Value>
  /** True while every layer is idle. A caller may then skip the stack, and build no info. */
  isIdle(): boolean
}

export interface Layer<Info> {
  /** What errors call it. */
  name: string
  middleware: Middleware<Info>
  /** Hears of an error that the middleware threw after the work had begun. */
  onLateError: (error: unknown) => void
}

/**
 * Stacks middleware, the first outermost. With none it gives undefined, so that callers skip it.
 *
 * Invariant: the work runs at most once, and once it has begun its outcome stands. Otherwise a slip
 * in a middleware could report finished work as failed, and the caller would do it again.
 */
export function compose<Info>(layers: readonly Layer<Info>[]): Around<Info> | undefined {
  const [outer, ...rest] = layers
  if (!outer) return undefined
  const inner = compose(rest)

  const around = async <Value>(info: Info, work: () => Value | Promise<Value>) => {
    let outcome: Promise<Value> | undefined
    let isOver = false
    const run = async () => {
      if (isOver) throw new Error(`${outer.name} called next() after it had ended.`)
      return inner ? inner(info, work) : work()
    }
    function next(): Promise<Value> {
      // The middleware need not await it, and a rejection that nobody handles would end the process.
      if (!outcome) (outcome = run()).catch(() => {})
      return outcome
    }

    try {
      await outer.middleware(info, next)
    } catch (error) {
      if (!outcome) throw error
      const isRethrown = await outcome.then(
        () => false,
        (cause) => cause === error,
      )
      if (!isRethrown) outer.onLateError(error)
    } finally {
      isOver = true
    }
    if (outcome) return outcome
    throw new Error(`${outer.name} ended without calling next(). Call it, or throw to refuse.`)
  }
  around.isIdle = () => outer.middleware.isIdle?.() === true && (inner?.isIdle() ?? true)
  return around
}
