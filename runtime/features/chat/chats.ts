/** What the three routes do: give the history, resume a reply, and take a post. */
import { hasScope } from '../../../protocol/api/access.js'
import { entityName } from '../../../protocol/api/urls.js'
import { hasCode, messageNotFound, WakelogError } from '../../../protocol/errors.js'
import { checkReach } from '../../http/access/prefix.js'
import { PREFIX_HEADER } from '../../http/base-path.js'
import { entityAddress, invalid, numberQuery, param, type RouteContext } from '../../http/input.js'
import type { RouteCall } from '../../http/route.js'
import type { PluginServer } from '../../plugins/plugin.js'
import type { Target } from '../../store/records/streams.js'
import { filePartMaker } from './attachments.js'
import { Conversation } from './conversation.js'
import { Deliveries } from './deliveries.js'
import { lastWake, messagesOf } from './history.js'
import { answerAll, hasAnswers, submit, type Chat, type Post } from './posts.js'
import type { Source } from './replies.js'
import { streamReply, type Reply } from './reply-stream.js'
import { sourceOf } from './source.js'
import type { UiMessage } from './ui-messages.js'

const RECENT_MESSAGES = 200
/** A page of the timeline, for what is probably at its end. */
const FEW_WAKES = 2

export class Chats {
  readonly #deliveries: Deliveries
  readonly #startedAt: number

  constructor(private readonly server: PluginServer) {
    this.#deliveries = new Deliveries(server.clock, server.store.join !== undefined)
    this.#startedAt = server.clock.now()
  }

  async history({ c, client }: RouteCall): Promise<{ messages: UiMessage[]; hasOlder: boolean }> {
    const recent = numberQuery(c, 'recent', 1) ?? RECENT_MESSAGES
    const conversation = await this.#open(c, entityAddress(c))
    if (!conversation) {
      // A new chat has no entity yet, but a mistyped type must not look like one.
      await client.type(param(c, 'type'))
      return { messages: [], hasOlder: false }
    }

    const isEnough = () => conversation.sections.length >= recent
    await conversation.loadUntil(isEnough, Math.ceil(recent / 2), this.server.limits.recentBytes)
    const last = lastWake(conversation.sections)
    if (last)
      this.#deliveries[last.isOver ? 'deliver' : 'owe'](callerOf(c), conversation.entity, last.id)
    const source = sourceOf(conversation, mayAnswer(c))
    const toFilePart = filePartMaker(client, c.req.header(PREFIX_HEADER) ?? '')
    const messages = await messagesOf(source, toFilePart, last?.isOver ? undefined : last?.id)
    return { messages, hasOlder: conversation.hasOlder }
  }

  async resume({ c }: RouteCall): Promise<Response | undefined> {
    this.server.longPolls.checkOpen()
    const conversation = await this.#open(c, entityAddress(c))
    if (!conversation) return undefined
    await this.#load(conversation, () => lastWake(conversation.sections) !== undefined)
    const last = lastWake(conversation.sections)
    if (!last) return undefined
    if (last.isOver && this.#deliveries.isDelivered(callerOf(c), conversation.entity, last.id))
      return undefined
    await this.#loadWake(conversation, last.id)
    if (last.isOver && conversation.sections.at(-1)?.kind === 'user_message') return undefined
    return this.#stream(c, { conversation, wakeId: last.id })
  }

  async post({ c, client, body }: RouteCall): Promise<Response> {
    const { id, message, messages = message ? [message] : [], ...rest } = body as PostBody
    const post = { ...rest, messages }
    const last = messages.at(-1)
    const { url } = entityName(param(c, 'type'), id)
    checkReach(c, url)
    if (last?.role !== 'user' && last?.role !== 'assistant')
      throw invalid('"messages" must end with a message of the user or of the assistant.')
    const target = { workspace: c.get('workspace'), path: url, caller: c.get('caller') }
    if (last.role === 'assistant') return this.#goOn(c, client, target, post, last)

    let before = await this.#open(c, target)
    if (before) await this.#answer(c, client, before, post)
    const chat: Chat = {
      client,
      url,
      outcome: async (id) => before && this.server.store.row('outcomes', before.entity.id, id),
      stored: async (id) => {
        if (before) await this.#loadWake(before, id)
        const said = before?.sections.filter((each) => each.kind === 'user_message') ?? []
        return said.find(({ key }) => key === id)
      },
    }
    const wakeId = await submit(chat, last, post)
    before = undefined

    const conversation = await this.#open(c, target)
    if (conversation) await this.#loadWake(conversation, wakeId)
    if (!conversation?.collections.inbox.has(wakeId)) throw messageNotFound(wakeId)
    // Who writes on has left the question unanswered, and their message would queue behind it for ever.
    const displace = async (id: string) => (await client.cancel(url, { id })).cancelled.length > 0
    return this.#stream(c, { conversation, wakeId, displace })
  }

  /** The page has answered calls of a reply, and goes on with that. */
  async #goOn(
    c: RouteContext,
    client: RouteCall['client'],
    target: Target,
    post: Post,
    last: UiMessage,
  ): Promise<Response> {
    if (post.trigger === 'regenerate-message')
      throw new WakelogError('NOT_REWINDABLE', 'Only a reply to a message can be regenerated.')
    const posted = post.messages.find(({ id }) => id === post.messageId) ?? last
    const wakeId = posted.id.replace(/\/response$/, '')
    const conversation = await this.#open(c, target)
    if (conversation) await this.#loadWake(conversation, wakeId)
    if (!conversation?.collections.outcomes.has(wakeId)) throw messageNotFound(wakeId)

    const { outcomes, toolCalls, inbox } = conversation.collections
    const known = new Set(outcomes.toArray.map(({ key }) => key))
    const answered = await this.#answer(c, client, conversation, post)
    const inBackground = toolCalls.toArray
      .filter(({ background, tool_call_id }) => background && answered.includes(tool_call_id))
      .map(({ key }) => key)
    await conversation.advance()

    /** The answer to a background approval is a wake of its own, with no message. */
    function sequels({ sections }: Source): string[] | undefined {
      if (inBackground.some((key) => toolCalls.get(key)?.background)) return undefined
      const wakes = sections.flatMap((each) => (each.kind === 'agent_response' ? each.wakeId : []))
      return [...new Set(wakes)].filter((id) => !known.has(id) && !inbox.has(id))
    }
    const more = inBackground.length > 0 && { sequels }
    return this.#stream(c, { conversation, wakeId, posted, ...more })
  }

  async #answer(
    c: RouteContext,
    client: RouteCall['client'],
    conversation: Conversation,
    post: Post,
  ): Promise<string[]> {
    if (!hasAnswers(post)) return []
    await this.#load(conversation, () => conversation.sections.length > 0)
    return answerAll(client, sourceOf(conversation, mayAnswer(c)), post)
  }

  #stream(c: RouteContext, reply: Omit<Reply, 'mayAnswer'>): Response {
    const mayBeCutOff = reply.conversation.entity.lastActiveAt < this.#startedAt
    return streamReply(c, { ...reply, mayAnswer: mayAnswer(c), mayBeCutOff }, this.server.longPolls)
  }

  /** Gives nothing if there is no such entity, or it is another's. */
  async #open(c: RouteContext, target: Target): Promise<Conversation | undefined> {
    const { queries } = this.server
    try {
      const entity = await queries.entity(target)
      return new Conversation(queries, entity, c.get('endUser')?.viewOf(entity.type))
    } catch (error) {
      if (!hasCode(error, 'ENTITY_NOT_FOUND')) throw error
      return undefined
    }
  }

  #load(conversation: Conversation, isEnough: () => boolean): Promise<void> {
    return conversation.loadUntil(isEnough, FEW_WAKES, this.server.limits.recentBytes)
  }

  /** A wake that is no message has begun once an earlier one is on the page. */
  #loadWake(conversation: Conversation, id: string): Promise<void> {
    const { inbox, outcomes } = conversation.collections
    const isBehindAnother = () => outcomes.toArray.findIndex(({ key }) => key === id) > 0
    return this.#load(conversation, () => inbox.has(id) || isBehindAnother())
  }
}

type PostBody = Partial<Post> & { id: string; message?: UiMessage }

const callerOf = (c: RouteContext) => c.get('caller').name

/** An end user is shown only the requests that are theirs to answer. */
function mayAnswer(c: RouteContext): boolean {
  return c.get('endUser') !== undefined || hasScope(c.get('access'), 'approve')
}
