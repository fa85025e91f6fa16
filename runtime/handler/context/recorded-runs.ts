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

/** Gives `ctx.recordRun` for one execution. */
export function runRecorder(wake: CurrentWake): () => RecordedRun {
  const { journal, session } = wake
  const open = new Set<RecordedRun>()
  let lastNumber = -1
  wake.endOpenRuns = () => open.forEach((run) => run.end())

  return () => {
    const key = `run-${journal.stableId(journal.scope.nextKey('recordRun')).slice(-12)}`
    const earlier = [...session.view.timeline('runs').values()].at(-1)?.run_number ?? -1
    lastNumber = Math.max(earlier, lastNumber) + 1
    const row = { key, wake_id: session.claim.wakeId, run_number: lastNumber }
    const textRow = { key: `${key}.0`, run_id: key }
    const deltas: string[] = []
    record(wake, 'runs', { ...row, status: 'started' })

    const run: RecordedRun = {
      key,

      attachResponse(delta) {
        if (!open.has(run) || typeof delta !== 'string') {
          const message = 'attachResponse takes a string, before the run ends.'
          throw new WakelogError('INVALID_VALUE', message)
        }
        if (deltas.length === 0) record(wake, 'texts', { ...textRow, status: 'streaming' })
        const deltaKey = `${textRow.key}.${deltas.length}`
        record(wake, 'textDeltas', { key: deltaKey, text_id: textRow.key, run_id: key, delta })
        deltas.push(delta)
      },

      end({ status = 'completed', finishReason } = {}) {
        if (!open.delete(run)) return
        const text = deltas.join('')
        if (deltas.length > 0)
          record(wake, 'texts', { ...textRow, status: 'completed', text }, 'update')

        let failure: WakelogError | undefined
        if (status === 'failed') {
          failure = new WakelogError('HANDLER_FAILED', finishReason ?? 'The run failed.')
          const { code: error_code, message } = failure
          record(wake, 'errors', { key: `${key}-error`, run_id: key, error_code, message })
        }
        const finish_reason = finishReason ?? (failure ? 'error' : 'stop')
        record(wake, 'runs', { ...row, status, finish_reason }, 'update')
        wake.lastRun = { text, failure }
      },
    }
    open.add(run)
    return run
  }
}
