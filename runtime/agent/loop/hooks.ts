import { hasCode, messageOf } from '../../../protocol/errors.js'
import { clone } from '../../../support/json.js'
import type { Hook, HookEvents } from '../config.js'
import { record, step, type Run } from '../run.js'

/** Each hook is a step. Returns whether any returned true. A throw is recorded, and the run goes on. */
export async function callHooks<Name extends keyof HookEvents>(
  run: Run,
  name: Name,
  event: HookEvents[Name],
  label?: string,
): Promise<boolean> {
  const hooks = [run.config.hooks?.[name] ?? []].flat() as Hook<HookEvents[Name]>[]
  let anyTrue = false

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
    anyTrue ||= returned
  }
  return anyTrue
}

/**
 * A cancel closes the journal, so `postRun` is then called outside any step, and `ctx` has no effect
 * in it. Returns a function that stops listening for the cancel.
 */
export function callPostRunOnCancel({ config, journal, host, result, id }: Run): () => void {
  const hooks = [config.hooks?.postRun ?? []].flat()
  if (hooks.length === 0) return () => {}
  const { signal } = journal

  async function onAbort(): Promise<void> {
    if (!hasCode(signal.reason, 'CANCELLED')) return
    for (const hook of hooks) {
      try {
        await hook({ ...clone(result), status: 'cancelled', runId: id })
      } catch (err) {
        host.logger.warn({ err }, 'The postRun hook threw after a cancel.')
      }
    }
  }
  const listener = () => void onAbort()
  signal.addEventListener('abort', listener)
  return () => signal.removeEventListener('abort', listener)
}
