import { createContext, Script, type Context } from 'node:vm'
import { codeOf } from '../../protocol/errors.js'
import { refusal } from './calls.js'

const LIMIT_MS = 2000

const script = new Script('work()')
let context: Context | undefined

/**
 * Runs synchronous work whose cost a model or a web page decides, such as a regular expression that
 * backtracks. It is stopped before it holds up every other entity for long.
 */
export function withCpuLimit<Value>(problem: string, work: () => Value): Value {
  context ??= createContext({})
  context.work = work
  try {
    return script.runInContext(context, { timeout: LIMIT_MS }) as Value
  } catch (error) {
    throw codeOf(error) === 'ERR_SCRIPT_EXECUTION_TIMEOUT' ? refusal(problem) : error
  } finally {
    context.work = undefined
  }
}

/** A timer overflows past this, and would fire at once. */
const LONGEST_MS = 2 ** 31 - 1

/** `signal` aborts on `cancel` or after the time. `timeout` aborts only after the time. */
export function deadline(milliseconds: number, cancel: AbortSignal | undefined) {
  const timeout = AbortSignal.timeout(Math.min(milliseconds, LONGEST_MS))
  return { timeout, signal: AbortSignal.any(cancel ? [timeout, cancel] : [timeout]) }
}
