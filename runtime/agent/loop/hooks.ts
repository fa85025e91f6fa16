import { hasCode, messageOf } from '../../../protocol/errors.js'
import { clone, type Json } from '../../../support/json.js'
import type { Usage } from '../../../protocol/log/models.js'
import type { RunResult, ToolCallSummary } from '../config.js'
import type { Decision, GatedCall } from '../tools/gates.js'
import { record, step, type Run } from '../run.js'

/** A turn that has ended: one reply of the model, and the calls that it made. */
export interface Turn {
  turn: number
  text: string
  toolCalls: ToolCallSummary[]
  /** Of the run so far. */
  usage: Usage
}

interface HookEvents {
  preRun: object
  /** After every run, except one that is cancelled while it waits out of memory. */
  postRun: Omit<RunResult, 'status'> & { status: RunResult['status'] | 'cancelled' }
  preTurn: { turn: number }
  postTurn: Turn
  /** Before a call that the gates have let through. */
  preToolCall: { id: string; name: string; args: Json }
  /** After every call, a refused one too. */
  postToolCall: ToolCallSummary
  /** After a turn that would be followed by another. Returning true completes the run there. */
  stop: Turn
}

type Hook<Event> = (event: Event & { runId: string }) => unknown

/** Code that is called at points of a run. Each call is a step, so a replay does not repeat it. */
export type Hooks = {
  [Name in keyof HookEvents]?: Hook<HookEvents[Name]> | readonly Hook<HookEvents[Name]>[]
} & {
  /** Decides on each call. Returning nothing allows it. */
  gateBeforeTool?: (call: GatedCall) => Decision | undefined | Promise<Decision | undefined>
}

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
