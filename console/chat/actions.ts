/** What can be done to the messages of a conversation. */
import { useMemo } from 'react'
import type { MessageSection } from 'wakelog/client'
import { useAgentsClient, type Chat } from 'wakelog/react'
import { append, isWritten, useContentStore } from './content.js'

export type Actions = ReturnType<typeof useActions>

/** The result keeps its identity. A message that is taken back returns to the text box. */
export function useActions(url: string, chat: Chat) {
  const client = useAgentsClient()
  const draft = useContentStore(url)
  const { resend, discard, edit, withdraw, cancel } = chat

  return useMemo(() => {
    function restore(message: MessageSection): void {
      if (isWritten(message)) append(draft, message)
    }
    return {
      url,
      discard,
      // A failure to send shows on the message itself.
      resend: (key: string) => void resend(key),
      edit: (key: string, payload: unknown) => void edit(key, payload, { json: true }),
      withdraw: (message: MessageSection) => withdraw(message.key).then(() => restore(message)),
      rewind: (message: MessageSection) =>
        client.rewind(url, { to: message.key }).then(() => restore(message)),
      /** The steering messages that wait for the wake end with it, unless it has just read them. */
      async stop(steers: MessageSection[]): Promise<void> {
        await cancel()
        for (const steer of steers) {
          const { status } = await client.outcome(url, steer.key, { timeout: 0 })
          if (status === 'cancelled') restore(steer)
        }
      },
    }
  }, [client, url, draft, resend, discard, edit, withdraw, cancel])
}
