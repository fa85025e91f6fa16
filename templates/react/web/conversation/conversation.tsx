/** One conversation. This folder knows nothing of the app around it. */
import { useRef, useState, type ReactNode } from 'react'
import { useChat, useConnection } from 'wakelog/react'
import { Approval } from './approval.js'
import { Composer } from './composer.js'
import { isOwn, Message } from './message.js'
import { Response, type DescribeTool } from './response.js'
import { useSteadyControls } from './steady.js'

interface Props {
  /** The entity, which the first message spawns. Give it as the `key` too. */
  url: string
  /** What a conversation with no messages shows. */
  children?: ReactNode
  /** Words for a tool call, in place of its name. Define it outside of rendering. */
  describeTool?: DescribeTool
}

export function Conversation({ url, children, describeTool }: Props) {
  const chat = useChat(url, { wait: true, hideInterrupted: true })
  const { sections, state, status } = chat
  const isAway = useConnection() === 'reconnecting'
  const [problem, setProblem] = useState<string>()
  const root = useSteadyControls<HTMLDivElement>()
  const scroller = useRef<HTMLDivElement>(null)

  function report(action: Promise<unknown>): void {
    setProblem(undefined)
    action.catch((error: Error) => setProblem(error.message))
  }

  function send(payload: object): void {
    setProblem(undefined)
    // It scrolls from the bottom, so 0 is the newest, and it follows a growing answer by itself.
    scroller.current?.scrollTo({ top: 0 })
    // A message that is refused stays among the sections, with the reason.
    void chat.send(payload, { spawn: true })
  }

  const isBusy = state === 'working' || state === 'waiting' || state === 'queued'
  const isKnown = status === 'live' || chat.isMissing
  const asked = sections.at(-2)
  const mayRegenerate = !isBusy && asked?.kind === 'user_message' && isOwn(asked)
  return (
    <div ref={root} className="conversation">
      <div ref={scroller} className="scroller" role="log" aria-label="Transcript" tabIndex={0}>
        <div className="sections" aria-busy={state === 'working'}>
          {status === 'loading' && !isKnown && <p className="welcome">Loading the conversation…</p>}
          {chat.hasOlder && (
            <button className="older" onClick={() => report(chat.loadOlder())}>
              Show earlier messages
            </button>
          )}
          {sections.map((section) =>
            section.kind === 'user_message' ? (
              <Message
                key={section.key}
                message={section}
                edit={chat.edit}
                resend={chat.resend}
                withdraw={chat.withdraw}
              />
            ) : (
              section.kind === 'agent_response' && (
                <Response
                  key={section.key}
                  response={section}
                  describeTool={describeTool}
                  regenerate={mayRegenerate && section === sections.at(-1) && chat.regenerate}
                />
              )
            ),
          )}
          {isKnown && sections.length === 0 && <div className="welcome">{children}</div>}
        </div>
      </div>

      <div className="dock">
        <p role="status" className="away">
          {isAway && 'The server is away. Reconnecting… What you send will go when it is back.'}
        </p>
        <p role="alert" className="problem">
          {chat.error?.message ?? problem}
        </p>
        <div className="approvals">
          {chat.requests
            .filter(({ kind }) => kind === 'approval')
            .map(({ id, payload }) => (
              <Approval
                key={id}
                payload={payload}
                answer={(approved) => report(chat.answer(id, { approved }))}
              />
            ))}
        </div>
        <Composer
          url={url}
          send={send}
          attach={chat.attach}
          stop={isBusy && (() => report(chat.cancel()))}
        />
      </div>
    </div>
  )
}
