/** `ctx.recordRun`: a run with no model, for parents and observers that wait for runs. */
import { WakelogError } from '../../../protocol/errors.js'
import { timelineChange, type Timeline, type TimelineName } from '../../../protocol/log/timeline.js'
import type { Session } from '../../../protocol/work/claims.js'
import type { Journal } from '../journal/journal.js'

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

  constructor(
    private readonly session: Session,
    private readonly journal: Journal,
    /** Where the wake looks for its last run. */
    private readonly outcome: { lastRun?: { text?: string; failure?: Error } },
  ) {}

  begin(): RecordedRun {
    const { journal, session } = this
    const record = <Name extends TimelineName>(
      name: Name,
      row: Timeline[Name],
      operation?: 'update',
    ) => journal.add({ kind: 'change', change: timelineChange(name, row, operation) })

    const key = `run-${journal.stableId(journal.scope.nextKey('recordRun')).slice(-12)}`
    const earlier = [...session.view.timeline('runs').values()].at(-1)?.run_number ?? -1
    this.#lastNumber = Math.max(earlier, this.#lastNumber) + 1
    const row = { key, wake_id: session.claim.wakeId, run_number: this.#lastNumber }
    const textRow = { key: `${key}.0`, run_id: key }
    const deltas: string[] = []
    record('runs', { ...row, status: 'started' })

    const run: RecordedRun = {
      key,

      attachResponse: (delta) => {
        if (!this.#open.has(run) || typeof delta !== 'string') {
          throw new WakelogError(
            'INVALID_VALUE',
            'attachResponse takes a string, before the run ends.',
          )
        }
        if (deltas.length === 0) record('texts', { ...textRow, status: 'streaming' })
        record('textDeltas', {
          key: `${textRow.key}.${deltas.length}`,
          text_id: textRow.key,
          run_id: key,
          delta,
        })
        deltas.push(delta)
      },

      end: ({ status = 'completed', finishReason } = {}) => {
        if (!this.#open.delete(run)) return
        const text = deltas.join('')
        if (deltas.length > 0) record('texts', { ...textRow, status: 'completed', text }, 'update')

        const failure =
          status === 'failed'
            ? new WakelogError('HANDLER_FAILED', finishReason ?? 'The run failed.')
            : undefined
        if (failure)
          record('errors', {
            key: `${key}-error`,
            run_id: key,
            error_code: failure.code,
            message: failure.message,
          })
        record(
          'runs',
          { ...row, status, finish_reason: finishReason ?? (failure ? 'error' : 'stop') },
          'update',
        )
        this.outcome.lastRun = { text, failure }
      },
    }
    this.#open.add(run)
    return run
  }

  endAll(): void {
    for (const run of this.#open) run.end()
  }
}
