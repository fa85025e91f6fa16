/** A request, and the ways to answer it. */
import { Check, KeyRound, MessageCircleQuestion, Pencil, ShieldQuestion, X } from 'lucide-react'
import { useState } from 'react'
import type { Answer, RequestInfo } from 'wakelog/client'
import { useAgentsClient } from 'wakelog/react'
import { messageOf } from '../format.js'
import { Button } from '../parts/button.js'
import { Problem } from '../parts/empty.js'
import { EntityLink } from '../parts/entity-name.js'
import { focusHome } from '../parts/focus.js'
import { Fields, isObject } from '../parts/json.js'
import { Link } from '../parts/markdown.js'
import { Time } from '../parts/time.js'
import { AnswerForm, type Mode } from './answer-form.js'

export function RequestCard(props: {
  request: RequestInfo
  isOpen: boolean
  /** The form that is shown in place of the buttons. */
  mode?: Mode
  setMode: (mode?: Mode) => void
}) {
  const { request, isOpen, mode } = props
  const client = useAgentsClient()
  const [problem, setProblem] = useState<string>()
  const [isAnswering, setAnswering] = useState(false)
  const { id, kind, payload, entityUrl, createdAt, expiresAt } = request
  const call = isObject(payload) && typeof payload.toolName === 'string' ? payload : undefined
  const isApproval = kind === 'approval'
  const signIn = signInOf(request)
  const Icon = isApproval ? ShieldQuestion : signIn ? KeyRound : MessageCircleQuestion

  function setMode(next?: Mode): void {
    setProblem(undefined)
    props.setMode(next)
  }

  async function answer(given: Answer): Promise<void> {
    setAnswering(true)
    await client.answer(id, given).finally(() => setAnswering(false))
    setMode(undefined)
  }

  /** A refusal stays on the card, since the request stays open for somebody else. */
  async function approve(): Promise<void> {
    setProblem(undefined)
    focusHome()
    await answer({ approved: true }).catch((error: unknown) =>
      setProblem(`Not approved. ${messageOf(error)}`),
    )
  }

  return (
    <article className="card request" aria-label={`Request of ${entityUrl}`}>
      <header>
        <Icon />
        <h2>
          {isApproval ? 'Approve' : signIn ? 'Sign in to' : 'Answer'}{' '}
          <code>{signIn?.server ?? (call ? (call.toolName as string) : kind)}</code>
        </h2>
        <EntityLink url={entityUrl} />
        <span className="meta">
          <Time at={createdAt} />
          {expiresAt && (
            <span>
              expires <Time at={expiresAt} withDistance />
            </span>
          )}
        </span>
      </header>
      {typeof call?.reason === 'string' && <p>{call.reason}</p>}
      {signIn ? (
        <p>The link is for the entity's owner: whoever signs in there gives it their account.</p>
      ) : (
        mode !== 'edit' && <Fields value={call ? call.args : payload} />
      )}
      {problem && <Problem>{problem}</Problem>}
      {!isOpen && !isAnswering && (
        <Problem>This request has been answered or has ended. What you wrote was not sent.</Problem>
      )}

      {mode ? (
        <AnswerForm
          id={id}
          mode={mode}
          args={call?.args}
          answer={isOpen ? answer : undefined}
          onBack={() => setMode(undefined)}
        />
      ) : (
        <footer>
          {signIn && (
            <Link className="button" data-look="primary" href={signIn.url}>
              Sign in at {signIn.host}
            </Link>
          )}
          {!isApproval && !signIn && (
            <Button look="primary" icon={Pencil} onClick={() => setMode('result')}>
              Answer
            </Button>
          )}
          {(isApproval || (!call && !signIn)) && (
            <Button look={isApproval ? 'primary' : undefined} icon={Check} onClick={approve}>
              Approve
            </Button>
          )}
          {isApproval && call && (
            <Button icon={Pencil} onClick={() => setMode('edit')}>
              Edit
            </Button>
          )}
          <Button icon={X} onClick={() => setMode('deny')}>
            Deny
          </Button>
        </footer>
      )}
    </article>
  )
}

/** A sign-in whose address is not one of the web is shown as any other request. */
function signInOf({ kind, payload }: RequestInfo) {
  const { url, server } = kind === 'sign_in' && isObject(payload) ? payload : {}
  if (typeof url !== 'string' || !/^https?:\/\//i.test(url) || !URL.canParse(url)) return undefined
  const { host } = new URL(url)
  return { url, host, server: typeof server === 'string' ? server : host }
}
