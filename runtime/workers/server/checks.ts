/** What a worker sends is input like any other: a tenant's fault must not reach the engine. */
import { quote, WakelogError } from '../../../protocol/errors.js'
import { isObject } from '../../../support/json.js'
import { parseDuration, toJson } from '../../../protocol/values.js'
import { checkName, type Limits } from '../../../protocol/limits.js'
import { validate } from '../../../protocol/schema.js'
import { parseCondition } from '../../../protocol/api/conditions.js'
import { HIGHEST_PRIORITY } from '../../../protocol/api/queue.js'
import { checkTags } from '../../../protocol/api/tags.js'
import { timelineTypes } from '../../../protocol/log/timeline.js'
import { parseTiming } from '../../../protocol/api/timing.js'
import { parseEntityUrl, TYPE_NAME } from '../../../protocol/api/urls.js'
import {
  LONGEST_STACK,
  LONGEST_STEP_NAME,
  type Commit,
  type Effect,
  type Ending,
  type Wait,
} from '../../../protocol/work/commits.js'
import { FIRST_PROTOCOL, WORKER_PROTOCOL, type Hello } from '../../../protocol/work/workers.js'
import { checkPermitChanges } from './permit-checks.js'

const text = { type: 'string' }
const object = { type: 'object' }
const count = { type: 'integer', minimum: 0, maximum: Number.MAX_SAFE_INTEGER }
const priority = { type: 'integer', minimum: -HIGHEST_PRIORITY, maximum: HIGHEST_PRIORITY }
const positive = { ...count, minimum: 1 }
const list = (items: object) => ({ type: 'array', items })
const mapOf = (values: object) => ({ type: 'object', additionalProperties: values })
const shape = (required: object, optional: object = {}) => ({
  type: 'object',
  required: Object.keys(required),
  properties: { ...required, ...optional },
})

const flag = { type: 'boolean' }
const names = list(text)
const rules = shape(
  {},
  {
    mayAnswer: flag,
    public: shape({
      state: names,
      tools: names,
      trimmedTools: names,
      reasoning: flag,
      requests: names,
      spawn: flag,
    }),
  },
)

const hello = shape(
  {
    name: { ...text, maxLength: 256 },
    ageMs: count,
    types: list(
      shape(
        {
          name: { ...text, pattern: TYPE_NAME.source },
          version: positive,
          inboxSchemas: mapOf(object),
          outputSchemas: mapOf(object),
          state: mapOf(shape({ type: text, primaryKey: text })),
        },
        {
          description: text,
          creationSchema: object,
          concurrency: positive,
          retainMs: count,
          rules,
        },
      ),
    ),
  },
  {
    webhook: shape({
      url: { ...text, pattern: '^https?://' },
      secret: { ...text, pattern: '^whsec_[A-Za-z0-9+/]+=*$' },
    }),
  },
)

export function checkHello(given: Hello, limits: Limits): void {
  if (![FIRST_PROTOCOL, WORKER_PROTOCOL].includes(given?.protocol)) {
    const message = `The worker speaks protocol ${quote(given?.protocol)}, and the server ${WORKER_PROTOCOL}. Use the same release of wakelog in both.`
    throw new WakelogError('INVALID_REQUEST', message)
  }
  validate(hello, given, "The worker's registration")
  toJson(given, "The worker's registration", limits, 'messageBytes')
  for (const { retainMs = 0 } of given.types) parseDuration(retainMs, 'retain')
}

const operation = { enum: ['insert', 'update', 'delete'] }
const rowFields = { value: object, collection: text }

const request = shape({ kind: text, payload: {} }, { timeoutMs: count, argsSchema: object })

const effects: Record<Effect['kind'], object> = {
  change: shape({ change: shape({ type: text, key: text, operation }, rowFields) }),
  send: shape({ url: text, payload: {} }, { type: text, afterMs: count, priority }),
  spawn: shape({
    child: shape(
      { url: text, args: object, tags: mapOf(text) },
      {
        message: shape({ payload: {} }, { type: text }),
        inherited: object,
        secrets: mapOf(text),
        priority,
      },
    ),
  }),
  observe: shape({
    source: shape({ kind: text }, { url: text, id: text, path: text, tags: mapOf(text) }),
    condition: object,
  }),
  unobserve: shape({ name: text }),
  mkdb: shape({ id: text }, { retainMs: count, personal: { const: true } }),
  shared: shape({ id: text, type: text, key: text }, { ...rowFields, base: object }),
  schedule: shape({
    schedule: shape({ id: text, timing: object }, { send: shape({ url: text }, { type: text }) }),
  }),
  unschedule: shape({ id: text }),
  cancel: shape({ url: text }),
  steer: shape({ id: text }),
  request: shape({
    request,
    row: shape({ type: { const: timelineTypes.toolCalls }, key: text, value: object }),
  }),
  migrated: shape({ version: positive }),
  stop: shape({ reason: text }),
}

const waits: Record<Wait['for'], object> = {
  time: shape({ milliseconds: count }),
  reply: shape({ url: text, payload: {} }, { type: text, priority }),
  runs: shape({ url: text }),
  request,
}

const commit = shape(
  { effects: { type: 'array' } },
  {
    checkpoint: shape({ entries: list(shape({ key: text })), effects: object }, { offset: false }),
    waits: list(shape({ key: { ...text, pattern: '^/' }, wait: object })),
    taken: list({ ...text, pattern: '^/' }),
    cleanups: list(text),
    steps: list({ type: 'array' }),
  },
)

const time = { type: 'number', minimum: 0, maximum: 8.64e15 }
/** The items of a `StepTime`. */
const stepTime = shape(
  { 0: { ...text, maxLength: LONGEST_STEP_NAME }, 1: time, 2: time },
  { 3: { const: true }, 4: false },
)

const error = shape({ code: text, message: text })
const endings: Record<Ending['status'], object> = {
  completed: shape({}, { text }),
  failed: shape(
    { error, rerun: list(text) },
    { text, stack: { ...text, maxLength: LONGEST_STACK } },
  ),
  retrying: shape({ error, rerun: list(text), afterMs: count }),
  stuck: shape({ error }),
}

export function checkCommit(given: Commit, limits: Limits): void {
  validate(commit, given, "The worker's commit")
  checkEffects(given.effects, limits)
  if (given.permits !== undefined) checkPermitChanges(given.permits)
  for (const { wait } of given.waits ?? []) {
    checkOneOf(waits, 'for', wait)
    if (wait.for === 'time') parseDuration(wait.milliseconds, 'The delay')
    if (wait.for === 'request') parseDuration(wait.timeoutMs ?? 0, '"timeout"')
    if ('payload' in wait) checkDepth(wait.payload, limits)
  }
  for (const step of given.steps ?? []) validate(stepTime, { ...step }, "The worker's step")
  checkDepth(given.checkpoint, limits)
}

export function checkEnding(given: Effect[], ending: Ending, limits: Limits): void {
  checkOneOf(endings, 'status', ending)
  if (ending.status === 'retrying') parseDuration(ending.afterMs, 'The backoff')
  checkDepth(ending, limits)
  checkEffects(given, limits)
}

function checkEffects(given: Effect[], limits: Limits): void {
  for (const effect of given) {
    checkOneOf(effects, 'kind', effect)
    checkDepth(effect, limits)

    if (effect.kind === 'change' && effect.change.type === timelineTypes.tags) {
      const { key, value = { key, value: '' } } = effect.change
      validate(shape({ key: { const: key }, value: text }), value, 'A tag')
      checkTags({ [key]: String(Reflect.get(value, 'value')) }, limits)
    } else if (effect.kind === 'send') {
      parseDuration(effect.afterMs ?? 0, '"afterMs"')
    } else if (effect.kind === 'request') {
      parseDuration(effect.request.timeoutMs ?? 0, 'approvalTimeout')
    } else if (effect.kind === 'spawn') {
      effect.child.url = parseEntityUrl(effect.child.url).url
      checkTags(effect.child.tags, limits)
    } else if (effect.kind === 'observe') {
      effect.condition = parseCondition(effect.condition, effect.source)
    } else if (effect.kind === 'schedule') {
      effect.schedule.timing = parseTiming(effect.schedule.timing)
    } else if (effect.kind === 'shared' || effect.kind === 'mkdb') {
      checkName('The id of shared state', effect.id, limits)
      if (effect.kind === 'mkdb') parseDuration(effect.retainMs ?? 0, 'retain')
    }
  }
}

function checkOneOf(schemas: Record<string, object>, field: string, given: unknown): void {
  const name = isObject(given) ? String(given[field]) : ''
  const schema = Object.hasOwn(schemas, name) ? schemas[name] : undefined
  if (!schema) {
    const message = `The worker's commit has a part whose "${field}" is ${quote(name)}, which the server does not know.`
    throw new WakelogError('INVALID_REQUEST', message)
  }
  validate(schema, given, `The worker's "${name}"`)
}

/** Values sit a few levels down in a commit, and each may be as deep as the limit. */
function checkDepth(value: unknown, limits: Limits, room = 2 * limits.jsonDepth): void {
  if (typeof value !== 'object' || value === null) return
  if (room < 0)
    throw new WakelogError('LIMIT_EXCEEDED', "The worker's commit is nested too deeply.")
  for (const item of Object.values(value)) checkDepth(item, limits, room - 1)
}
