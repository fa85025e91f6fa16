import { messageOf } from '../../protocol/errors.js'
import { clone, type Json } from '../../protocol/json.js'
import type { Usage } from '../../protocol/models.js'
import type { RunResult, ToolCallSummary } from './config.js'
import type { Decision, GatedCall } from './gates.js'
import { record, step, type Run } from './run.js'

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
  /** After a run that completed or failed. */
  postRun: RunResult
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
