/** One session of `agents chat`: what is shown, and what a typed line does. */
import {
  readTimeline,
  type AgentsClient,
  type Answer,
  type LiveCollection,
  type Observation,
  type RequestInfo,
  type SendOptions,
} from '../../client/index.js'
import { randomKey } from '../../client/messages.js'
import { parseJson } from '../../protocol/decode.js'
import { deferred } from '../../support/deferred.js'
import { isFinal } from '../../protocol/api/entities.js'
import { messageOf } from '../../protocol/errors.js'
import { recordOf } from '../../support/json.js'
import { watchPauses } from '../paused.js'
import { brief, oneLine, paint } from '../terminal.js'
import { edited, lastQueued, messageBack } from './history.js'
import { Questions, type ChatView } from './questions.js'
import { Screen } from './screen.js'
import { Transcript } from './transcript.js'

const HELP = [
  '/steer <text>   joins the run that is in progress',
  '/json <JSON>    sends a payload as it is',
  '/edit <text>    sends this in place of the last message',
  '/regenerate     has the last message answered again',
  '/rewind [N]     goes back to before the last message, or the last N',
  '/withdraw       takes back the last message that is queued',
  '/title [text]   shows or sets the title',
  '/approve [#N]   approves a call that waits in the background',
  '/deny [#N] why  denies one',
  '/retry          runs the last failed wake again',
  '/quit           leaves, and the entity goes on. So does Ctrl-D.',
  'Ctrl-C cancels the run. Start a message with // to send one slash.',
].join('\n')

/** How much of a message is quoted to name it. */
const SHOWN_LENGTH = 60

interface Parts {
  client: AgentsClient
  url: string
  view: ChatView
  requests: Observation<{ requests: LiveCollection<RequestInfo> }>
  /** The type of the messages that are sent. */
  type?: string
}

export class Conversation {
  readonly #transcript = new Transcript()
  readonly #screen = new Screen(() => this.#interrupt())
  readonly #questions: Questions
  readonly #left = deferred()
  #changed = deferred()
  /** The last message that was sent, or the wake that the last answer has caused. */
  #sent?: string
  #isCancelling = false
  #isConnected = true
  #hasFailed = false
  #hasLeft = false

  constructor(private readonly parts: Parts) {
    this.#questions = new Questions(parts.url, parts.view)
    for (const { key } of parts.view.collections.rewinds.toArray)
      this.#transcript.skip(`rewind:${key}`)
  }

  /** Resolves when the person has left. Says whether everything that they asked for worked. */
  async run(): Promise<boolean> {
    for (const each of [this.parts.view, this.parts.requests]) each.subscribe(() => this.#draw())
    this.#draw()
    const { client, url, view } = this.parts
    const stopWatching = watchPauses(client, url, {
      onNotice: (notice) => this.#say(paint.yellow(notice)),
      hasShown: (message) => view.collections.errors.toArray.some((row) => row.message === message),
    })
    try {
      await Promise.race([this.#read(), this.#left.promise])
    } finally {
      stopWatching()
      this.#hasLeft = true
      this.#screen.close()
    }
    return this.#screen.isInteractive || !this.#hasFailed
  }

  async #read(): Promise<void> {
    for await (const line of this.#screen.entries) {
      if (this.#hasLeft || /^\/(quit|exit)$/.test(line.trim())) return
      await this.#handleLine(line.trim()).catch((error: unknown) => this.#showError(error))
      this.#draw()
      // Piped lines all arrive at once, so each waits for the reply to the one before.
      if (!this.#screen.isInteractive) await this.#awaitReply()
    }
  }

  async #awaitReply(): Promise<void> {
    const { outcomes, entityStopped } = this.parts.view.collections
    const status = () => outcomes.get(this.#sent ?? '')?.status ?? 'queued'
    const questions = this.#questions
    if (this.#sent === undefined) return
    await this.#until(
      () => questions.asked || entityStopped.size > 0 || (isFinal(status()) && !questions.isBehind),
    )
    if (isFinal(status())) this.#hasFailed ||= status() !== 'completed'
  }

  async #until(holds: () => unknown): Promise<void> {
    while (!holds()) await this.#changed.promise
  }

  async #handleLine(line: string): Promise<void> {
    const { client, url, view } = this.parts
    const given = this.#questions.read(line)
    if (given) return this.#answer(given.id, given.answer)

    const [, command, rest = ''] = /^\/(\w+)(?:\s+(.*))?$/s.exec(line) ?? []
    switch (command) {
      case undefined:
        return line ? this.#send({ text: line.replace(/^\/\//, '/') }) : undefined
      case 'steer':
        return this.#send({ text: rest }, { mode: 'steer' })
      case 'json':
        return this.#send(parseJson(rest, 'The payload'))
      case 'edit':
      case 'regenerate': {
        const last = await messageBack(this.parts)
        const payload = command === 'edit' ? edited(last, rest) : last.payload
        return this.#send(payload, { type: last.type, replaces: last.key })
      }
      case 'rewind': {
        const { key } = await messageBack(this.parts, rest)
        const { rewinds } = view.collections
        await client.rewind(url, { to: key })
        await this.#until(() => rewinds.toArray.some(({ to }) => to === key))
        return this.#gone(key)
      }
      case 'withdraw': {
        const { key, text } = lastQueued(view)
        await client.withdraw(url, key)
        await this.#gone(key)
        return this.#say(paint.dim(`· Withdrawn: ${brief(text, SHOWN_LENGTH)}`))
      }
      case 'title': {
        const { tags } = await (rest ? client.setTitle(url, rest) : client.get(url))
        const { title } = tags
        return this.#say(paint.dim(title ? `· Title: ${oneLine(title)}` : '· It has no title.'))
      }
      case 'retry': {
        const before = view.offset
        this.#sent = (await client.retry(url)).id
        return this.#until(() => view.offset !== before)
      }
      default:
        return this.#say(paint.dim(HELP))
    }
  }

  async #answer(id: string, answer: Answer): Promise<void> {
    const { client, view } = this.parts
    const isBackground = id !== this.#questions.asked?.id
    await this.#questions.answer(id, () => client.answer(id, answer))
    if (!isBackground) return
    const wake = () => view.collections.wakes.toArray.findLast(({ request }) => request?.id === id)
    await this.#until(wake)
    this.#sent = wake()?.key
  }

  /** It resolves once the view has the message, so that the next line's command finds it. */
  async #send(payload: unknown, options: SendOptions = {}): Promise<void> {
    const { client, url, view, type } = this.parts
    const idempotencyKey = randomKey()
    if (this.#screen.isInteractive) this.#transcript.skip(idempotencyKey)
    this.#sent = (await client.send(url, payload, { type, ...options, idempotencyKey })).id
    await this.#until(() => view.collections.inbox.has(idempotencyKey))
    if (this.#questions.asked && !options.replaces)
      this.#say(paint.dim('Queued. The question above is still open.'))
  }

  /** Waits until a message has left the conversation. The last one left is then the one to await. */
  async #gone(key: string): Promise<void> {
    const sections = () => readTimeline(this.parts.view).sections
    await this.#until(() => !sections().some((section) => section.key === key))
    const open = sections().findLast((each) => each.kind === 'agent_response' && !each.done)
    this.#sent = open?.kind === 'agent_response' ? open.wakeId : undefined
  }

  /** Ctrl-C cancels the run, or else empties the line, or else leaves. */
  #interrupt(): void {
    const { client, url } = this.parts
    if (this.#isBusy && !this.#isCancelling) {
      this.#isCancelling = true
      client
        .cancel(url)
        .then(({ cancelled }) => cancelled.length === 0 && this.#left.resolve())
        .catch((error: unknown) => this.#showError(error))
        .finally(() => (this.#isCancelling = false))
    } else if (!this.#screen.clearInput()) {
      this.#left.resolve()
    }
  }

  get #isBusy(): boolean {
    const { state, entities } = readTimeline(this.parts.view)
    const hasBusyChild = entities.some(({ status }) => status === 'running' || status === 'waiting')
    return this.#isConnected && (hasBusyChild || (state !== 'idle' && state !== 'error'))
  }

  #draw(): void {
    if (this.#hasLeft) return
    const { view, requests, url } = this.parts
    const error = view.error ?? requests.error
    if (error) return this.#left.reject(error)

    const transcript = this.#transcript
    let text =
      this.#questions
        .answersFromElsewhere()
        .map((line) => transcript.line(line))
        .join('') +
      this.#rewinds() +
      transcript.draw(readTimeline(view).sections)
    if (this.#isConnected !== (view.status === 'live')) {
      this.#isConnected = !this.#isConnected
      const notice = this.#isConnected ? 'Connected again.' : 'The connection is lost. Retrying.'
      text += transcript.line(paint.yellow(notice))
    }

    for (const line of this.#questions.update(requests.collections.requests.toArray))
      text += transcript.line(line)

    if (view.collections.entityStopped.size > 0) {
      text += transcript.once('stopped', () => paint.dim(`${oneLine(url)} has stopped.`))
      this.#left.resolve()
    }
    const prompt = this.#questions.asked
      ? paint.magenta('y/n › ')
      : paint.cyan(this.#isBusy ? '… ' : '› ')
    this.#screen.write(text, prompt)
    this.#changed.resolve()
    this.#changed = deferred()
  }

  /** A terminal cannot take lines back, so it says where the conversation has gone back to. */
  #rewinds(): string {
    const { rewinds, inbox } = this.parts.view.collections
    const lines = rewinds.toArray.map(({ key, to }) =>
      this.#transcript.once(`rewind:${key}`, () => {
        const payload = inbox.get(to)?.payload
        const text = brief(recordOf(payload).text ?? payload ?? 'an earlier message', SHOWN_LENGTH)
        return paint.dim(`· Back to before: ${text}`)
      }),
    )
    return lines.join('')
  }

  #say(text: string): void {
    this.#screen.write(this.#transcript.line(text))
  }

  #showError(error: unknown): void {
    this.#hasFailed = true
    this.#say(paint.red(`✗ ${oneLine(messageOf(error))}`))
  }
}
