import { Chat as Chat7 } from '@ai-sdk/react'
import * as ai7 from 'ai'
import * as ai6 from 'ai-6'
import { Chat as Chat6 } from 'ai-sdk-react-6'
import { expect, onTestFinished } from 'vitest'
import { startModelServer } from '../../../support/model-server/index.js'
import { startApp } from '../../http/end-users/support.js'

export const versions = [
  [6, { ...ai6, Chat: Chat6 }],
  [7, { ...ai7, Chat: Chat7 }],
]

export const URL = '/chat/a'

/** A message's parts, each in a few words. */
export const brief = ({ parts }) =>
  parts.flatMap(({ type, text, state, filename }) => {
    if (type === 'step-start') return []
    if (type === 'text') return text
    return `${type}: ${text ?? filename ?? state}`
  })

/** An agent behind a real server, and the SDK's own `Chat`, which `useChat` wraps, in front of it. */
export async function startChat(
  sdk,
  script,
  { agent = {}, type = {}, as = undefined, limits = {} } = {},
) {
  const model = await startModelServer(script)
  const handler = (ctx) => ctx.useAgent({ ...model.config(), ...agent }).run()
  const app = await startApp(
    { chat: { handler, ...type } },
    { limits: { shutdownMs: 0, ...limits } },
  )
  const { token } = await app.createToken(as ?? { scopes: ['read', 'send', 'approve'] })
  const [api, headers] = [`${app.url}/v1/chat/chat`, { authorization: `Bearer ${token}` }]
  const posts = []

  /** Every history must pass the SDK's own check. */
  async function history(query = '') {
    const body = await (await fetch(`${api}/a${query}`, { headers })).json()
    if (body.messages.length > 0) await sdk.validateUIMessages({ messages: body.messages })
    return body
  }

  function open(options = {}) {
    const send = (url, init) => (init.body && posts.push(init.body), fetch(url, init))
    const transport = new sdk.DefaultChatTransport({ api, headers, fetch: send })
    const sendAutomaticallyWhen = (state) =>
      sdk.lastAssistantMessageIsCompleteWithApprovalResponses(state) ||
      sdk.lastAssistantMessageIsCompleteWithToolCalls(state)
    const chat = new sdk.Chat({ id: 'a', transport, sendAutomaticallyWhen, ...options })
    onTestFinished(() => chat.stop())
    const shown = () => chat.messages.map(brief)
    /** Waits until the page shows this and is at rest, and checks that a reload would show the same. */
    async function settlesOn(expected) {
      await expect.poll(() => [shown(), chat.error ?? chat.status]).toEqual([expected, 'ready'])
      expect((await history()).messages.map(brief)).toEqual(expected)
    }
    return Object.assign(chat, { shown, settlesOn })
  }

  return {
    app,
    model,
    posts,
    history,
    open,
    reload: async (options?) => open({ messages: (await history()).messages, ...options }),
    post: (body) => fetch(api, { method: 'POST', headers, body }),
    resume: () => fetch(`${api}/a/stream`, { headers }),
  }
}
