/** The keys, and the server's model. No key is ever shown. */
import { messageOf } from '../../protocol/errors.js'
import { chooseModel, toChoice, type ChosenModel } from '../../runtime/agent/providers/choose.js'
import type { Settings } from '../../runtime/config.js'
import { outboundFetch } from '../../runtime/network/fetch.js'
import { failure, ok, warning, type CheckResult } from './result.js'

const KEYS = ['ANTHROPIC', 'OPENAI', 'OPENROUTER', 'GEMINI', 'BRAVE_SEARCH', 'BRAVE'].map(
  (name) => `${name}_API_KEY`,
)
const CALL_MS = 60_000

export function checkKeys(): CheckResult[] {
  const given = KEYS.filter((name) => process.env[name]?.trim())
  const malformed = given.filter((name) =>
    /[^!-~]|["'<>]|\.\.\./.test(process.env[name]?.trim() ?? ''),
  )
  if (malformed.length === 0)
    return [ok(given.length > 0 ? `Set: ${given.join(', ')}.` : 'No API key is set.')]
  return malformed.map((name) =>
    failure(`${name} holds a space, a quote or something else that no key has. Copy it again.`),
  )
}

export async function checkModel({ model: choice }: Settings, live: boolean): Promise<CheckResult> {
  let isReady = false
  // Called once a request has its key and its URL, just before it would be sent.
  function onPayload(): void {
    isReady = true
    if (!live) throw new Error('It is not to be sent.')
  }

  const model = chooseModel({}, choice, { env: process.env, fetch: outboundFetch, onPayload })
  const name = `${model.provider}, ${model.model}`
  if (live) {
    await call(model)
    return ok(`The model (${name}) has answered.`)
  }
  const { provider, model: given } = toChoice(choice)
  if (typeof provider === 'object' || typeof given === 'object')
    return ok(`The model is the config's own provider, ${model.provider}.`)

  const error = await call(model).catch((error: unknown) => error)
  if (isReady) return ok(`The model (${name}) has what it needs. Add --live to call it.`)
  // Many entities need no model, and an agent may bring its own.
  return warning(`${messageOf(error)} A .env file here is read.`)
}

async function call(model: ChosenModel): Promise<void> {
  const events = model.stream({
    model: model.model,
    systemPrompt: 'Answer with one word.',
    messages: [{ role: 'user', content: [{ type: 'text', text: 'Hello' }] }],
    tools: [],
    signal: AbortSignal.timeout(CALL_MS),
  })
  for await (const { type } of events) if (type === 'finish') return
  throw new Error("The model's answer broke off. Check its address.")
}
