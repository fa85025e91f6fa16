/** What can be done to the messages of a conversation. */
import { useMemo } from 'react'
import type { MessageSection } from 'wakelog/client'
import { useAgentsClient, type Chat } from 'wakelog/react'
import { append, contentOf, useContentStore } from './content.js'

export type Actions = ReturnType<typeof useActions>

/** The result keeps its identity. A message that is taken back returns to the text box. */
export function useActions(url: string, chat: Chat) {
  const client = useAgentsClient()
  const draft = useContentStore(url)
  const { send, discard } = chat

  return useMemo(() => {
    function restore(message: MessageSection): void {
      const content = contentOf(message)
      if (content) append(draft, content)
    }
    return {
      url,
      discard,
      // A failure to send shows on the message itself.
      resend: ({ key, payload, type, mode }: MessageSection) =>
        void send(payload, {
          type: type === 'message' ? undefined : type,
          mode,
          json: true,
          idempotencyKey: key,
        }),
      edit({ key, type, status }: MessageSection, payload: unknown): void {
        if (status === 'unsent') discard(key)
        void send(payload, { type, json: true, replaces: status === 'unsent' ? undefined : key })
      },
      withdraw: (message: MessageSection) =>
        client.withdraw(url, message.key).then(() => restore(message)),
      rewind: (message: MessageSection) =>
        client.rewind(url, { to: message.key }).then(() => restore(message)),
      /** The steering messages that wait for the wake end with it. */
      async stop(id: string | undefined, steers: MessageSection[]): Promise<void> {
        await client.cancel(url, { id })
        for (const steer of steers) {
          const { status } = await client.outcome(url, steer.key, { timeout: 0 })
          if (status === 'cancelled') restore(steer)
        }
      },
    }
  }, [client, url, send, discard, draft])
}
