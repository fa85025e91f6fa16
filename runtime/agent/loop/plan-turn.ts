/** What one turn of a run may use: its tools, its tool choice and its model. */
import { messageOf, quote, WakelogError } from '../../../protocol/errors.js'
import { clone, isObject } from '../../../support/json.js'
import { didYouMean } from '../../../support/suggest.js'
import { checkTurnSettings } from '../check-config.js'
import type { TurnSettings } from '../config.js'
import { chooseModel, toChoice, type ChosenModel } from '../providers/choose.js'
import type { ModelOption, ToolChoice, ToolSpec } from '../providers/provider.js'
import { step, type Run } from '../run.js'
import type { AgentTool } from '../tools/tool.js'

export interface TurnPlan {
  turn: number
  /** The tools that the model is told of. */
  tools: ToolSpec[]
  /** Those of them that `toolChoice` allows. A call of any other is answered as an unknown tool. */
  callable: AgentTool[]
  /** Absent for `auto`. */
  toolChoice?: Exclude<ToolChoice, 'auto'>
  /** The model to ask, then its fallbacks. */
  models: ChosenModel[]
}

/** The agent's model, then its fallbacks. */
export function chooseModels(run: Run): ChosenModel[] {
  const { model, provider, baseUrl, profile, fallback = [] } = run.config
  const options = [{ model, provider, baseUrl, profile }, ...[fallback].flat()]
  return options.map((option) => choose(run, option))
}

/** A model that names no provider uses the agent's provider and `baseUrl`. */
function choose({ config, host }: Run, option: ModelOption): ChosenModel {
  const { provider, baseUrl, getApiKey, onPayload } = config
  const choice = toChoice(option)
  const isSame = typeof choice.model !== 'object' && (choice.provider ?? provider) === provider
  const access = { env: host.env, fetch: host.fetch, getApiKey, onPayload }
  return chooseModel(isSame ? { provider, baseUrl, ...choice } : choice, host.model, access)
}

export async function planTurn(run: Run, turn: number, specs: ToolSpec[]): Promise<TurnPlan> {
  const { activeTools, toolChoice = agentToolChoice(run), model } = await prepare(run, turn)
  const names = run.tools.map(({ name }) => name)
  for (const name of activeTools ?? []) checkAmong('activeTools', name, names)
  const offered = activeTools ?? names
  if (typeof toolChoice === 'object') checkAmong('toolChoice', toolChoice.name, offered)
  if (toolChoice === 'required' && offered.length === 0) {
    throw new WakelogError('ERR_CONFIG', 'toolChoice is "required", but there are no tools.')
  }
  const isAllowed = (name: string) =>
    typeof toolChoice === 'object' ? name === toolChoice.name : toolChoice !== 'none'
  return {
    turn,
    tools: specs.filter(({ name }) => offered.includes(name)),
    callable: run.tools.filter(({ name }) => offered.includes(name) && isAllowed(name)),
    toolChoice: toolChoice === 'auto' || offered.length === 0 ? undefined : toolChoice,
    models: model === undefined ? run.models : [choose(run, model), ...run.models.slice(1)],
  }
}

/** A `toolChoice` that names a tool lapses once a call of it succeeds, or the run could never end. */
function agentToolChoice({ config: { toolChoice = 'auto' }, result }: Run): ToolChoice {
  const isMet =
    typeof toolChoice === 'object' &&
    result.toolCalls.some(({ name, isError }) => name === toolChoice.name && !isError)
  return isMet ? 'auto' : toolChoice
}

function checkAmong(option: string, name: string, names: readonly string[]): void {
  if (names.includes(name)) return
  const message = `${option} names ${quote(name)}, which is not among this turn's tools.${didYouMean(name, names)}`
  throw new WakelogError('ERR_CONFIG', message)
}

/** Calls `prepareTurn` in a step, so that a replay gets the same settings. */
async function prepare(run: Run, turn: number): Promise<TurnSettings> {
  const { prepareTurn } = run.config
  if (!prepareTurn) return {}

  let given: TurnSettings | undefined
  const ask = async (): Promise<TurnSettings> => {
    try {
      given = (await prepareTurn({ turn, toolCalls: clone(run.result.toolCalls) })) ?? {}
    } catch (error) {
      throw new WakelogError('ERR_CONFIG', `prepareTurn threw: ${messageOf(error)}`)
    }
    checkTurnSettings(given, 'prepareTurn()')
    return given
  }

  const { isLive, ...settings } = await step(run, 'prepareTurn', async () => {
    const { model, ...rest } = await ask()
    const { model: named, provider } = toChoice(model)
    return isObject(named) || isObject(provider)
      ? { ...rest, isLive: true }
      : { ...rest, model, isLive: false }
  })
  // A model or provider object cannot be journaled, so a replay calls `prepareTurn` again for it.
  return isLive ? { ...settings, model: (given ?? (await ask())).model } : settings
}
