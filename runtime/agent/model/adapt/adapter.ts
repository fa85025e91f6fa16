/**
 * The one way to adapt to a model: change a request that is refused, and once a changed one is taken,
 * warn of that in the timeline. The warning's row is also how the entity remembers the change.
 */
import { messageOf } from '../../../../protocol/errors.js'
import type { Timeline } from '../../../../protocol/log/timeline.js'
import { mendHistory, type Placed } from '../../context/conversation.js'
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
import { allRules, type Asked, type Request } from './features.js'
import { leaveOut, standingRefusals, withholdings } from './omissions.js'

/** A local server is often started again with a larger window, which no refusal would ever tell. */
const WINDOW_MEMORY_MS = 3_600_000

/** The estimate of a prompt may be too high, so a reply is always left this share of the window. */
const LEAST_REPLY_SHARE = 1 / 8

/** In a prompt below this share of the window, the service's own framing is much of the count. */
const LEAST_SAMPLE_SHARE = 1 / 20

/** A token for each character. */
const MOST_DENSITY = 4

/** A change that has yet to be kept, with the refusal that led to it. */
interface Trial {
  changes: Remedy
  refusal: string
  /** The refusal does not name it. */
  isGuess: boolean
}

/** Lives inside one step. */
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

  /** The model's own window, if it is known. A longer prompt is refused, or cut. */
  get capacity(): number | undefined {
    return this.#learnedWindow ?? this.profile.contextWindow
  }

  /** The tokens that this model has counted for each that we estimate, since tokenizers differ. */
  get density(): number {
    const least = this.window * LEAST_SAMPLE_SHARE
    const { usage, estimated_tokens = 1 } =
      [...this.run.session.view.timeline('steps').values()].findLast(
        (step) => step.model_id === this.model.model && Number(step.estimated_tokens) >= least,
      ) ?? {}
    return Math.min(Math.max(1, (usage?.inputTokens ?? 0) / estimated_tokens), MOST_DENSITY)
  }

  /** The most tokens that a reply may be given. */
  get outputLimit(): number {
    const { maxTokens } = this.run.config
    const learned = this.#adaptations.flatMap((each) =>
      each.kind === 'maxTokens' && each.value === digest(maxTokens) ? each.limit : [],
    )
    return Math.min(this.profile.maxOutputTokens ?? Infinity, ...learned)
  }

  /** The features that this request has, and must do without. */
  #refusedIn(asked: Asked): ModelFeature[] {
    const learned = this.#adaptations.filter((each) => each.kind === 'feature')
    return allRules.flatMap(([feature, rule]) => {
      if (this.profile.refuses?.includes(feature)) return feature
      const own = learned.filter((each) => each.feature === feature)
      const value = own.length > 0 && digest(rule.asked({ ...asked, profile: this.profile }))
      return own.some((each) => each.value === value) ? feature : []
    })
  }

  toRequest(asked: Asked): Request {
    const omissions = this.#adaptations.flatMap((each) => ('value' in each ? [] : each))
    const shown = (messages: Placed[]) => mendHistory(omissions.reduce(leaveOut, messages))
    const refuses = this.#refusedIn(asked)
    let request: Request = {
      ...asked,
      messages: shown(asked.messages),
      stableMessages:
        asked.stableMessages && shown(asked.messages.slice(0, asked.stableMessages)).length,
      profile: { ...this.profile, refuses },
    }
    for (const [feature, rule] of allRules) {
      if (!refuses.includes(feature) || rule.asked(request) === undefined) continue
      request = { ...request, ...rule.without?.(request) }
    }
    const estimate = tokensOfPrompt(request)
    const maxTokens = request.maxTokens && this.#fitLimit(request.maxTokens, estimate)
    this.sent = { maxTokens, estimate }
    return { ...request, maxTokens }
  }

  /** Says whether there is a changed request to try after this error. */
  adapt(error: unknown, asked: Asked): boolean {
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
    const request = { ...asked, profile: this.profile }
    const refusal = { message, asked: request, limits, view: run.session.view }

    if (tooLong) {
      // Some services count the limit of the reply towards the window. Compaction mends the rest.
      const isAboutLimit = /max_\w*tokens|in the completion/.test(message)
      if (isAboutLimit && Number(this.toRequest(asked).maxTokens) < Number(limits.sent)) return true
      return this.#tryNext(remediesForSize(refusal), message, false)
    }
    if (!refused) return false
    // One refusal never costs a conversation its messages.
    const withheld = this.#standingRefusals.length > 0 ? this.#withholdings(asked) : []
    return (
      this.#tryNext(remedies(refusal), message, false) ||
      this.#tryNext([...guesses(refusal), ...withheld], message, true)
    )
  }

  get isGuessing(): boolean {
    return this.#trials.some(({ isGuess }) => isGuess)
  }

  /** The runs before this one that the model has declined to answer, with no answer since. */
  get declinedRuns(): number {
    return this.#standingRefusals.filter(({ finish_reason }) => finish_reason === 'refusal').length
  }

  /**
   * The model has declined to answer, which it does for as long as the cause is in its history. But it
   * may also decline by chance, and each try is paid for, so each such run reaches one part further.
   */
  adaptToDecline(asked: Asked): boolean {
    const parts = this.#withholdings(asked).slice(0, this.declinedRuns)
    return this.#tryNext(parts, 'The model declined to answer.', true)
  }

  /**
   * The last request was taken. If it had a guess, the service may only have recovered, so the guess
   * is kept only if `isStillRefused` says so of the request without it.
   */
  async accept(
    asked: Asked,
    isStillRefused: (control: Request) => Promise<boolean>,
  ): Promise<void> {
    const [trials, sent] = [this.#trials, this.sent]
    const named = trials.filter(({ isGuess }) => !isGuess)
    this.#trials = named
    const needsAll = named.length < trials.length && (await isStillRefused(this.toRequest(asked)))
    this.#trials = []
    this.sent = sent
    for (const { changes, refusal } of needsAll ? trials : named) {
      for (const change of changes) this.#keep(change, refusal)
    }
    this.#warnOfProfile(asked)
  }

  get #standingRefusals(): Timeline['steps'][] {
    return standingRefusals(this.run.session.view, this.model.model, this.run.id)
  }

  #withholdings({ messages }: Asked): Remedy[] {
    return withholdings(messages, this.run.session.view, this.run.id).map((each) => [each])
  }

  #warnOfProfile(asked: Asked): void {
    for (const [feature, rule] of allRules) {
      if (!rule.isNoticeable || !this.profile.refuses?.includes(feature)) continue
      // Turning off what a model does not have changes nothing.
      const value = rule.asked(asked)
      if (value !== undefined && value !== 'off') this.#warn(`does not take ${rule.says}.`)
    }
    const { truncates, contextWindow = Infinity } = this.profile
    if (truncates && Number(this.sent?.estimate) * this.density > contextWindow) {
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

    // A change that is met with the same refusal has not helped, and a wider one replaces a narrower.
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
    const { capacity, density } = this
    const room = capacity && Math.max(capacity - estimate * density, capacity * LEAST_REPLY_SHARE)
    return Math.min(maxTokens, this.outputLimit, Math.floor(room ?? Infinity))
  }
}

function identify(adaptation: Adaptation): string {
  return JSON.stringify(adaptation.kind === 'messages' ? subjectOf(adaptation) : adaptation)
}
