/** A `ctx.step` that has ended. */
export interface StepTiming {
  name: string
  status: 'completed' | 'failed'
  startedAt: string
  durationMs: number
}

/** The steps of a wake, in the order of their ends. */
export interface WakeSteps {
  steps: StepTiming[]
  /** How many of the shortest are left out, if it has more than a hundred. */
  omitted: number
}
