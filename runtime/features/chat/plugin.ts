/** The AI SDK's chat protocol, for its stock `useChat` and `DefaultChatTransport`. */
import { anyPrefix } from '../../http/access/prefix.js'
import { entityAddress } from '../../http/input.js'
import { defineRoute, type Route, type RouteCall } from '../../http/route.js'
import { count, flag, listOf, object, shape, text } from '../../http/schemas.js'
import { definePlugin } from '../../plugins/plugin.js'
import { Chats } from './chats.js'

const message = shape({ id: text, role: text, parts: listOf(shape({ type: text })) })

/** An app's own fields, which the SDK adds from its option `body`, are let through and not read. */
const postBody = {
  ...shape({ id: text }, { messages: listOf(message), message, trigger: text, messageId: text }),
  additionalProperties: true,
}

const scope = ['read', 'chat'] as const
const reach = ({ c }: Pick<RouteCall, 'c'>) => [entityAddress(c).path]

export const chat = definePlugin({
  name: 'chat',
  routes(server) {
    const chats = new Chats(server)
    const routes = [
      defineRoute('POST /v1/chat/:type', {
        id: 'postChat',
        summary: "Takes a post of the AI SDK's useChat, and streams the reply.",
        scope,
        reach: anyPrefix,
        body: postBody,
        reply: 'text/event-stream',
        handler: (call) => chats.post(call),
      }),
      defineRoute('GET /v1/chat/:type/:id', {
        id: 'getChat',
        summary: 'The conversation as UIMessages, without the reply in progress.',
        scope,
        reach,
        query: { recent: count },
        reply: shape({ messages: listOf(object), hasOlder: flag }),
        handler: (call) => chats.history(call),
      }),
      defineRoute('GET /v1/chat/:type/:id/stream', {
        id: 'resumeChat',
        summary: 'The reply in progress, from its start.',
        scope,
        reach,
        statuses: [200, 204],
        reply: 'text/event-stream',
        handler: (call) => chats.resume(call),
      }),
    ]
    return routes.map((route): Route => ({ ...route, isOfEntity: true }))
  },
})
