/** Validates an agent's options. Unknown keys are errors too: a typo in a gate must never pass. */
import { messageOf, quote, WakelogError } from '../../protocol/errors.js'
import { isLanguageModel } from '../../protocol/language-model.js'
import { parseDuration } from '../../protocol/values.js'
import { parseLimit } from '../../protocol/work/permits.js'
import { isObject } from '../../support/json.js'
import { unknownKey } from '../../support/suggest.js'
import type { AgentConfig, TurnSettings } from './config.js'
import { cacheTiers, isMessage } from './context/sources.js'
import { checkProvider, toChoice } from './providers/choose.js'
import { modelFeatures, type ModelProfile } from './providers/profiles.js'
import { ownTools, toSpecs } from './tools/tool.js'

/** Throws ERR_CONFIG, naming `path`, unless the value is valid. */
type Check = (value: unknown, path: string) => void

function refuse(message: string): never {
  throw new WakelogError('ERR_CONFIG', message)
}

const is =
  (test: (value: unknown) => boolean, wanted: string): Check =>
  (value, path) => {
    if (!test(value)) refuse(`${path} is ${quote(value)}. Give ${wanted}.`)
  }

const text = is((value) => typeof value === 'string', 'a string')
const code = is((value) => typeof value === 'function', 'a function')
const object = is(isObject, 'an object')
const whole = (least: number) =>
  is(
    (value) => value === Infinity || (Number.isInteger(value) && Number(value) >= least),
    `a whole number, ${least} or more`,
  )
const oneOf = (...values: unknown[]) =>
  is((value) => values.includes(value), `one of ${values.map(quote).join(', ')}`)

const parsedBy =
  (parse: (value: unknown, path: string) => unknown): Check =>
  (value, path) => {
    try {
      parse(value, path)
    } catch (error) {
      refuse(messageOf(error))
    }
  }

const duration = parsedBy(parseDuration)

const listOf =
  (item: Check): Check =>
  (value, path) => {
    if (!Array.isArray(value)) refuse(`${path} is ${quote(value)}. Give a list.`)
    value.forEach((each, index) => item(each, `${path}[${index}]`))
  }

const recordOf =
  (item: Check): Check =>
  (value, path) => {
    object(value, path)
    for (const [key, each] of Object.entries(value as object)) item(each, `${path}.${key}`)
  }

const shape =
  (fields: Record<string, Check>, ...required: string[]): Check =>
  (value, path) => {
    if (!isObject(value)) return object(value, path)
    const problem = unknownKey(value, Object.keys(fields))
    if (problem) refuse(`${path} was given an ${problem}`)
    for (const [key, check] of Object.entries(fields)) {
      if (value[key] !== undefined || required.includes(key)) check(value[key], `${path}.${key}`)
    }
  }

/** For an option with two forms: `test` picks the check that applies. */
const when =
  (test: (value: unknown) => boolean, then: Check, otherwise: Check): Check =>
  (value, path) =>
    (test(value) ? then : otherwise)(value, path)

/** For an option that is an object of some fields, or has a short form. */
const objectOr = (short: Check, ...fields: Parameters<typeof shape>) =>
  when(isObject, shape(...fields), short)

const off = is((value) => value === false, 'an object, or false')

const oneOrMany = (item: Check) => when(Array.isArray, listOf(item), item)
const hook = oneOrMany(code)
const flag = oneOf(true, false)
export const checkProfile = shape({
  contextWindow: whole(1),
  maxOutputTokens: whole(1),
  thinksByDefault: flag,
  truncates: flag,
  refuses: listOf(oneOf(...modelFeatures)),
} satisfies Record<keyof ModelProfile, Check>)
const model = is(
  (value) => typeof value === 'string' || isLanguageModel(value),
  'a name, or an AI SDK language model',
)
const choice = {
  model,
  provider: when(isObject, object, text),
  baseUrl: text,
  profile: checkProfile,
}
const checkModelOption = when(
  (value) => isObject(value) && !isLanguageModel(value),
  shape(choice),
  model,
)
const toolChoice = objectOr(oneOf('auto', 'required', 'none'), { name: text }, 'name')

export const checkTurnSettings = shape({
  activeTools: listOf(text),
  toolChoice,
  model: checkModelOption,
} satisfies Record<keyof TurnSettings, Check>)

const effort = oneOf(true, false, 'low', 'medium', 'high')
const mode = oneOf('open', 'rules', 'locked')
const action = oneOf('allow', 'ask', 'deny')
const rule = shape({ tool: text, args: recordOf(text), action, reason: text }, 'tool', 'action')

const options: Record<keyof AgentConfig, Check> = {
  ...choice,
  systemPrompt: text,
  tools: listOf(object),
  toolChoice,
  prepareTurn: code,
  notes: recordOf(text),
  providerOptions: recordOf(object),
  history: listOf(is(isMessage, 'a message with a role and content')),
  getApiKey: code,
  onPayload: code,
  streamFn: code,
  testResponses: when(Array.isArray, listOf(text), code),
  parallelTools: whole(1),
  maxTurns: whole(1),
  maxRepeats: whole(2),
  maxTokens: whole(1),
  temperature: is(Number.isFinite, 'a number'),
  thinking: objectOr(effort, { budgetTokens: whole(1024) }, 'budgetTokens'),
  turnTimeout: duration,
  stallTimeout: duration,
  runTimeout: duration,
  budget: objectOr(whole(1), { tokens: whole(1), scope: oneOf('run', 'tree') }, 'tokens'),
  output: is((value) => isObject(value) || typeof value === 'function', 'a schema'),
  approval: when((value) => typeof value === 'function', code, listOf(text)),
  approvalMode: oneOf('blocking', 'background'),
  approvalTimeout: duration,
  permissions: objectOr(oneOf('open', 'locked'), { mode, rules: listOf(rule) }),
  hooks: shape({
    preRun: hook,
    postRun: hook,
    preTurn: hook,
    postTurn: hook,
    preToolCall: hook,
    postToolCall: hook,
    stop: hook,
    gateBeforeTool: code,
  }),
  compaction: objectOr(off, {
    strategy: oneOf('auto', 'clear', 'summarize', 'drop'),
    contextWindow: whole(1),
    threshold: is(
      (value) => typeof value === 'number' && value > 0 && value <= 1,
      'a share above 0 and up to 1',
    ),
    keepLast: whole(1),
    summarize: code,
  }),
  offload: objectOr(flag, { thresholdBytes: whole(0), previewChars: whole(0), summarize: code }),
  retry: objectOr(off, {
    maxAttempts: whole(1),
    backoff: when(
      (value) => typeof value === 'function' || value === 'linear' || value === 'exponential',
      () => {},
      duration,
    ),
    retryOn: code,
  }),
  limit: parsedBy(parseLimit),
  fallback: oneOrMany(checkModelOption),
}

export const checkAgentConfig = shape(options, 'systemPrompt')

/** Checks what `ctx.useAgent` takes where it is written, so that no wake is the first to find a fault. */
export function defineAgent(config: AgentConfig): AgentConfig {
  checkAgentConfig(config, 'agent')
  for (const { provider } of [config, ...[config.fallback ?? []].flat().map(toChoice)]) {
    if (provider !== undefined) checkProvider(provider)
  }
  toSpecs(ownTools(config.tools))
  return config
}

const source = shape({ content: code, max: whole(0), cache: oneOf(...cacheTiers) }, 'content')

export const checkContextConfig = shape(
  { sourceBudget: whole(0), sources: recordOf(source) },
  'sources',
)
