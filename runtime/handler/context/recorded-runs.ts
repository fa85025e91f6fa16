/** `ctx.recordRun`: a run with no model, for parents and observers that wait for runs. */
import { WakelogError } from '../../../protocol/errors.js'
import type { CurrentWake } from './current-wake.js'
import { record } from './state.js'

/** A run that the handler reports itself. One that it leaves open completes with the wake. */
export interface RecordedRun {
  readonly key: string
  /** Adds to the run's text. */
  attachResponse(text: string): void
  end(ending?: { status?: 'completed' | 'failed'; finishReason?: string }): void
}

export class RecordedRuns {
  readonly #open = new Set<RecordedRun>()
  #lastNumber = -1

  constructor(private readonly wake: CurrentWake) {
    wake.endOpenRuns = () => this.#open.forEach((run) => run.end())
  }

  begin(): RecordedRun {
    const { journal, session } = this.wake
    const key = `run-${journal.stableId(journal.scope.nextKey('recordRun')).slice(-12)}`
    const earlier = [...session.view.timeline('runs').values()].at(-1)?.run_number ?? -1
    this.#lastNumber = Math.max(earlier, this.#lastNumber) + 1
    const row = { key, wake_id: session.claim.wakeId, run_number: this.#lastNumber }
    const textRow = { key: `${key}.0`, run_id: key }
    const deltas: string[] = []
    record(this.wake, 'runs', { ...row, status: 'started' })

    const run: RecordedRun = {
      key,

      attachResponse: (delta) => {
        if (!this.#open.has(run) || typeof delta !== 'string') {
          const message = 'attachResponse takes a string, before the run ends.'
          throw new WakelogError('INVALID_VALUE', message)
        }
        if (deltas.length === 0) record(this.wake, 'texts', { ...textRow, status: 'streaming' })
        const text_id = textRow.key
        record(this.wake, 'textDeltas', {
          key: `${text_id}.${deltas.length}`,
          text_id,
          run_id: key,
          delta,
        })
        deltas.push(delta)
      },

      end: ({ status = 'completed', finishReason } = {}) => {
        if (!this.#open.delete(run)) return
        const text = deltas.join('')
        if (deltas.length > 0)
          record(this.wake, 'texts', { ...textRow, status: 'completed', text }, 'update')

        const failure =
          status === 'failed'
            ? new WakelogError('HANDLER_FAILED', finishReason ?? 'The run failed.')
            : undefined
        if (failure) {
          const { code: error_code, message } = failure
          record(this.wake, 'errors', { key: `${key}-error`, run_id: key, error_code, message })
        }
        const finish_reason = finishReason ?? (failure ? 'error' : 'stop')
        record(this.wake, 'runs', { ...row, status, finish_reason }, 'update')
        this.wake.lastRun = { text, failure }
      },
    }
    this.#open.add(run)
    return run
  }
}
