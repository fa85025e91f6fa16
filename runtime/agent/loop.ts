/** The agent loop: ask the model, run the tools that it calls, and ask again until it is done. */
import { fromFailure, toFailure, WakelogError } from '../../protocol/errors.js'
import type { AgentConfig, RunResult } from './config.js'
import { awaitsAnswer, newInputs } from './history.js'
import { callModel, type Reply } from './model-call.js'
import { chooseModel } from './providers/choose.js'
import { addUsage, record, type AgentParts, type Run } from './run.js'
import { respondForTest } from './test-responses.js'
import { callTool } from './tool-call.js'
import { toSpecs } from './tool.js'

const DEFAULT_MAX_TURNS = 50

export function emptyResult(): RunResult {
  return { status: 'completed', text: '', toolCalls: [], usage: addUsage() }
}

/**
 * Gives nothing if there is nothing to answer. A failed run throws, so that a retry of the wake
 * enters it again; the error carries what the run had come to, as `partial`.
 */
export async function runLoop(
  parts: AgentParts,
  config: AgentConfig,
  id: string,
  input: string | undefined,
): Promise<RunResult | undefined> {
  const { claim, view } = parts.session
  const inputs = newInputs(parts.session, id, input)
  if (inputs.length === 0 && !awaitsAnswer(view)) return undefined

  const earlier = [...view.timeline('runs').values()].at(-1)
  const run: Run = { ...parts, id, number: earlier ? earlier.run_number + 1 : 0, config }
  const row = { key: id, wake_id: claim.wakeId, run_number: run.number }
  record(run, 'runs', { ...row, status: 'started' })
  for (const message of inputs) record(run, 'modelMessages', message)

  const result = emptyResult()
  try {
    await converse(run, result)
    record(run, 'runs', { ...row, status: 'completed', finish_reason: 'stop' }, 'update')
    return result
  } catch (error) {
    const failure = toFailure(error, 'ERR_API')
    const { code: error_code, message } = failure
    record(run, 'errors', {
      key: `${id}-error`,
      error_code,
      message,
      run_id: id,
      wake_id: claim.wakeId,
    })
    record(run, 'runs', { ...row, status: 'failed', finish_reason: 'error' }, 'update')
    throw Object.assign(fromFailure(failure), { cause: error, partial: JSON.stringify(result) })
  }
}

async function converse(run: Run, result: RunResult): Promise<void> {
  const { config, host } = run
  if (config.testResponses) {
    result.text = await respondForTest(run, config.testResponses)
    return
  }

  const { maxTurns = DEFAULT_MAX_TURNS, getApiKey } = config
  const model = chooseModel(config, host.model, { env: host.env, getApiKey })
  const tools = toSpecs(config.tools ?? [])

  for (let turn = 1; turn <= maxTurns; turn++) {
    const reply = await callModel(run, model, tools, turn)
    result.usage = addUsage(result.usage, reply.usage)
    result.text = reply.text || result.text
    if (reply.calls.length === 0) return checkStop(reply)

    for (const call of reply.calls) result.toolCalls.push(await callTool(run, call))
  }
  const message = `The run was still going after ${maxTurns} model calls. Raise maxTurns to allow more.`
  throw new WakelogError('ERR_MAX_TURNS', message)
}

function checkStop({ reason, detail }: Reply): void {
  if (reason === 'length') {
    const message = 'The answer was cut off at the token limit. Raise maxTokens to allow more.'
    throw new WakelogError('ERR_MAX_TOKENS', message)
  }
  if (reason === 'refusal') {
    throw new WakelogError(
      'ERR_UNEXPECTED_STOP',
      `The model refused to answer. ${detail ?? ''}`.trim(),
    )
  }
}
