import { hasCode, messageOf } from '../../../protocol/errors.js'
import { clone } from '../../../support/json.js'
import type { Hook, HookEvents } from '../config.js'
import { record, step, type Run } from '../run.js'

/** Says whether a hook returned true. One that throws gets an error row, and the run goes on. */
export async function fire<Name extends keyof HookEvents>(
  run: Run,
  name: Name,
  event: HookEvents[Name],
  label?: string,
): Promise<boolean> {
  const hooks = [run.config.hooks?.[name] ?? []].flat() as Hook<HookEvents[Name]>[]
  let said = false

  for (const hook of hooks) {
    const returned = await step(run, `hook:${name}${label ? `:${label}` : ''}`, async (info) => {
      try {
        return (await hook({ ...clone(event), runId: run.id })) === true
      } catch (error) {
        run.journal.scope.drop()
        const message = `The ${name} hook threw: ${messageOf(error)}`
        const key = `hook-${info.idempotencyKey}`
        record(run, 'errors', { key, error_code: 'HANDLER_FAILED', message, run_id: run.id })
        return false
      }
    })
    said ||= returned
  }
  return said
}

/**
 * A cancel ends the journal, so `postRun` is called directly then, and `ctx` has no effect in it.
 * Gives a function that stops listening.
 */
export function firePostRunOnCancel({ config, journal, host, result, id }: Run): () => void {
  const hooks = [config.hooks?.postRun ?? []].flat()
  if (hooks.length === 0) return () => {}
  const { signal } = journal

  async function tell(): Promise<void> {
    if (!hasCode(signal.reason, 'CANCELLED')) return
    for (const hook of hooks) {
      try {
        await hook({ ...clone(result), status: 'cancelled', runId: id })
      } catch (err) {
        host.logger.warn({ err }, 'The postRun hook threw after a cancel.')
      }
    }
  }
  const listener = () => void tell()
  signal.addEventListener('abort', listener)
  return () => signal.removeEventListener('abort', listener)
}
