/**
 * Adapts requests to a model. A refused request is changed and sent again, and once one is accepted,
 * the change becomes a warning in the timeline. That row is also how the entity remembers the change.
 */
import { messageOf } from '../../../../protocol/errors.js'
import { repairHistory, type PromptMessage } from '../../context/conversation.js'
import { rewrite } from '../../context/rewrite.js'
import { tokensOfPrompt } from '../../context/text.js'
import { digest } from '../../digest.js'
import type { ChosenModel } from '../../providers/choose.js'
import { faultOf } from '../../providers/errors.js'
import type { ModelFeature, ModelProfile } from '../../providers/profiles.js'
import type { Run } from '../../run.js'
import { warn, warningsOf } from '../warnings.js'
import {
  describe,
  guesses,
  remedies,
  remediesForSize,
  subjectOf,
  type Adaptation,
  type Remedy,
} from './adaptations.js'
import { allRules, type DesiredRequest, type RequestFields } from './features.js'
import { dropCandidates, leaveOut, refusalsSinceAnswer } from './omissions.js'

/** A learned window expires: a local server may restart with a larger one, and no error would say so. */
const WINDOW_MEMORY_MS = 3_600_000

/** The estimate of a prompt may be too high, so a reply is always left this share of the window. */
const MIN_REPLY_SHARE = 1 / 8

/** A prompt below this share of the window is mostly the service's own framing, so is a poor sample. */
const MIN_SAMPLE_SHARE = 1 / 20

/** The ratio at which every character is a token. */
const MAX_TOKEN_RATIO = 4

/** A change that is being tried and is not yet stored, with the refusal that led to it. */
interface Trial {
  changes: Remedy
  refusal: string
  /** The refusal's message does not point to this change. */
  isGuess: boolean
}

/** An adapter is used for one model call, within one step. */
export class Adapter {
  #trials: Trial[] = []
  readonly #tried = new Set<string>()
  /** The last request's token limit, and our estimate of its prompt. */
  sent?: { maxTokens?: number; estimate: number }

  private constructor(
    private readonly run: Run,
    readonly model: ChosenModel,
    readonly profile: ModelProfile,
  ) {}

  static async open(run: Run, model: ChosenModel): Promise<Adapter> {
    return new Adapter(run, model, await model.profile(run.journal.signal))
  }

  /** The window that the conversation is kept within. */
  get window(): number {
    const { contextWindow } = this.run.config.compaction || {}
    const believed = contextWindow ?? this.profile.contextWindow ?? this.model.assumedWindow
    const learned = this.#learnedWindow
    return learned === undefined ? believed : Math.min(learned, contextWindow ?? Infinity)
  }

  /** The model's real window, if it is known. A longer prompt is refused or truncated. */
  get capacity(): number | undefined {
    return this.#learnedWindow ?? this.profile.contextWindow
  }

  /** The tokens that this model reports for each token that we estimate, since tokenizers differ. */
  get tokenRatio(): number {
    const least = this.window * MIN_SAMPLE_SHARE
    const { usage, estimated_tokens = 1 } =
      [...this.run.session.view.timeline('steps').values()].findLast(
        (step) => step.model_id === this.model.model && Number(step.estimated_tokens) >= least,
      ) ?? {}
    return Math.min(Math.max(1, (usage?.inputTokens ?? 0) / estimated_tokens), MAX_TOKEN_RATIO)
  }

  /** The most tokens that a reply may be given. */
  get outputLimit(): number {
    const { maxTokens } = this.run.config
    const learned = this.#adaptations.flatMap((each) =>
      each.kind === 'maxTokens' && each.value === digest(maxTokens) ? each.limit : [],
    )
    return Math.min(this.profile.maxOutputTokens ?? Infinity, ...learned)
  }

  /** The features that this request must do without, by the profile or by earlier refusals. */
  #refusedIn(desired: DesiredRequest): ModelFeature[] {
    const learned = this.#adaptations.filter((each) => each.kind === 'feature')
    return allRules.flatMap(([feature, rule]) => {
      if (this.profile.refuses?.includes(feature)) return feature
      const own = learned.filter((each) => each.feature === feature)
      const value = own.length > 0 && digest(rule.valueIn({ ...desired, profile: this.profile }))
      return own.some((each) => each.value === value) ? feature : []
    })
  }

  toRequest(desired: DesiredRequest): RequestFields {
    const omissions = this.#adaptations.flatMap((each) => ('value' in each ? [] : each))
    const shown = (messages: PromptMessage[]) => repairHistory(omissions.reduce(leaveOut, messages))
    const refuses = this.#refusedIn(desired)
    let request: RequestFields = {
      ...desired,
      messages: shown(desired.messages),
      stableMessages:
        desired.stableMessages && shown(desired.messages.slice(0, desired.stableMessages)).length,
      profile: { ...this.profile, refuses },
    }
    for (const [feature, rule] of allRules) {
      if (!refuses.includes(feature) || rule.valueIn(request) === undefined) continue
      request = { ...request, ...rule.without?.(request) }
    }
    const estimate = tokensOfPrompt(request)
    const maxTokens = request.maxTokens && this.#fitLimit(request.maxTokens, estimate)
    this.sent = { maxTokens, estimate }
    return { ...request, maxTokens }
  }

  /** Returns whether there is a changed request to try after this error. */
  adapt(error: unknown, desired: DesiredRequest): boolean {
    const { refused, tooLong, contextWindow: tokens } = faultOf(error)
    const { run } = this
    const message = messageOf(error)
    if (tokens !== undefined) {
      const until = run.host.clock.now() + WINDOW_MEMORY_MS
      const value = digest(this.profile.contextWindow)
      this.#keep({ kind: 'window', tokens, value, until }, message)
    }
    const setting = run.config.maxTokens
    const limits = { sent: this.sent?.maxTokens, usual: setting ?? this.model.maxTokens, setting }
    const request = { ...desired, profile: this.profile }
    const refusal = { message, desired: request, limits, view: run.session.view }

    if (tooLong) {
      // Some services count `maxTokens` towards the window. Other overflows are left to compaction.
      const isAboutLimit = /max_\w*tokens|in the completion/.test(message)
      if (isAboutLimit && Number(this.toRequest(desired).maxTokens) < Number(limits.sent))
        return true
      return this.#tryNext(remediesForSize(refusal), message, false)
    }
    if (!refused) return false
    // Messages are dropped only if an earlier run was refused too.
    const wasRefused = refusalsSinceAnswer(run, this.model.model).length > 0
    const drops = wasRefused ? dropCandidates(run, desired.messages) : []
    return (
      this.#tryNext(remedies(refusal), message, false) ||
      this.#tryNext([...guesses(refusal), ...drops], message, true)
    )
  }

  get isGuessing(): boolean {
    return this.#trials.some(({ isGuess }) => isGuess)
  }

  /** How many earlier runs the model has declined to answer since its last answer. */
  get declinedRuns(): number {
    const refusals = refusalsSinceAnswer(this.run, this.model.model)
    return refusals.filter(({ finish_reason }) => finish_reason === 'refusal').length
  }

  /**
   * Returns whether there are messages to drop after the model has declined to answer. It declines
   * for as long as the cause is in its history, but it may also decline by chance and each try is
   * paid for. So each declined run allows one more candidate to be tried.
   */
  adaptToDecline(desired: DesiredRequest): boolean {
    const parts = dropCandidates(this.run, desired.messages).slice(0, this.declinedRuns)
    return this.#tryNext(parts, 'The model declined to answer.', true)
  }

  /**
   * Stores the changes under which the last request was accepted. A guess may have succeeded only
   * because the service recovered, so it is kept only if the request without it `isStillRefused`.
   */
  async accept(
    desired: DesiredRequest,
    isStillRefused: (control: RequestFields) => Promise<boolean>,
  ): Promise<void> {
    const [trials, sent] = [this.#trials, this.sent]
    const named = trials.filter(({ isGuess }) => !isGuess)
    this.#trials = named
    const needsAll = named.length < trials.length && (await isStillRefused(this.toRequest(desired)))
    this.#trials = []
    this.sent = sent
    for (const { changes, refusal } of needsAll ? trials : named) {
      for (const change of changes) this.#keep(change, refusal)
    }
    this.#warnOfProfile(desired)
  }

  #warnOfProfile(desired: DesiredRequest): void {
    for (const [feature, rule] of allRules) {
      if (!rule.alwaysWarns || !this.profile.refuses?.includes(feature)) continue
      // Turning off a feature that the model lacks needs no warning.
      const value = rule.valueIn(desired)
      if (value !== undefined && value !== 'off') this.#warn(`does not take ${rule.warning}.`)
    }
    const { truncates, contextWindow = Infinity } = this.profile
    if (truncates && Number(this.sent?.estimate) * this.tokenRatio > contextWindow) {
      this.#warn(
        `has a window of ${contextWindow} tokens, and its service cuts a prompt that is longer, as this one is. Give it a larger one, as with OLLAMA_CONTEXT_LENGTH.`,
      )
    }
  }

  #warn(text: string): void {
    const message = `${this.model.model} ${text}`
    warn(this.run, digest(message), message)
  }

  #tryNext(candidates: Remedy[], refusal: string, isGuess: boolean): boolean {
    const known = new Set(this.#adaptations.map(identify))
    const isNew = (each: Remedy) =>
      !this.#tried.has(each.map(identify).join()) && each.some((one) => !known.has(identify(one)))
    const changes = candidates.find(isNew)
    if (!changes) return false
    this.#tried.add(changes.map(identify).join())

    // Undo a change that got the same refusal again. A wider change replaces a narrower of its kind.
    const wording = (text = '') => text.replace(/\w*\d\w*/g, '')
    if (wording(this.#trials.at(-1)?.refusal) === wording(refusal)) this.#trials.pop()
    const isReplaced = ({ kind }: Adaptation) =>
      kind !== 'feature' && changes.some((each) => each.kind === kind)
    this.#trials = this.#trials.filter((trial) => !trial.changes.every(isReplaced))
    this.#trials.push({ changes, refusal, isGuess })
    return true
  }

  #keep(adaptation: Adaptation, refusal: string): void {
    const model = this.model.id
    const said = refusal.replace(/^The model call failed.*?: /, '')
    const key = digest([model, subjectOf(adaptation)])
    const message = `${this.model.model} ${describe(adaptation)} The service said: ${said}`
    if (adaptation.kind !== 'messages')
      return warn(this.run, key, message, { ...adaptation, model })
    // Messages are left out by rewriting the conversation, so there is nothing to remember.
    warn(this.run, key, message)
    rewrite(this.run, adaptation.old, { strategy: 'drop', rows: adaptation.rows })
  }

  get #adaptations(): Adaptation[] {
    const kept = warningsOf(this.run).flatMap(({ adaptation }) => {
      const { model, ...rest } = adaptation ?? {}
      return model === this.model.id ? (rest as unknown as Adaptation) : []
    })
    return [...kept, ...this.#trials.flatMap(({ changes }) => changes)]
  }

  get #learnedWindow(): number | undefined {
    const now = this.run.host.clock.now()
    return this.#adaptations
      .filter((each) => each.kind === 'window')
      .filter(({ value, until }) => until > now && value === digest(this.profile.contextWindow))
      .sort((a, b) => b.until - a.until || a.tokens - b.tokens)[0]?.tokens
  }

  #fitLimit(maxTokens: number, estimate: number): number {
    const { capacity, tokenRatio } = this
    const room = capacity && Math.max(capacity - estimate * tokenRatio, capacity * MIN_REPLY_SHARE)
    return Math.min(maxTokens, this.outputLimit, Math.floor(room ?? Infinity))
  }
}

function identify(adaptation: Adaptation): string {
  return JSON.stringify(adaptation.kind === 'messages' ? subjectOf(adaptation) : adaptation)
}
