import { textIn } from '../forms/fields.js'
import { Form } from '../forms/form.js'
import { Button } from '../parts/button.js'
import { hasCode } from '../parts/errors.js'
import { Logo } from './logo.js'

/** The first sentence of a refusal says why. The rest is advice for a program's author. */
export function reasonOf({ message }: Error): string {
  const [first = ''] = message.split(/(?<=\.) /)
  return first.replace(/\d{4}-[\d-]+T[\d:.]+Z/, (time) => new Date(time).toLocaleString())
}

export function Waiting({ reason }: { reason: string }) {
  return (
    <main className="sign-in">
      <div className="card" role="status">
        <Logo />
        <h1>Waiting for the server</h1>
        <p className="quiet">{reason} This page goes on as soon as it answers.</p>
      </div>
    </main>
  )
}

export function SignIn(props: {
  /** Why the last session has ended. */
  reason?: string
  onSubmit: (token: string, remember: boolean) => Promise<void>
}) {
  async function submit(data: FormData): Promise<void> {
    const token = textIn(data, 'token')
      .trim()
      .replace(/^Bearer\s+/i, '')
    await props.onSubmit(token, data.has('remember')).catch((error: unknown) => {
      if (!hasCode(error, 'UNAUTHORIZED')) throw error
      throw new Error(
        `The server refused this token. ${reasonOf(error)} Copy it again, or ask for a new one.`,
      )
    })
  }

  return (
    <main className="sign-in">
      <div className="card">
        <Logo />
        <h1>Sign in</h1>
        <p className="quiet">This server needs a token, like the one in AGENTS_TOKEN.</p>
        {props.reason && (
          <p className="notice" role="status">
            {props.reason}
          </p>
        )}
        <Form
          onSubmit={submit}
          actions={
            <Button type="submit" look="primary">
              Sign in
            </Button>
          }
        >
          <label className="field">
            <span>Token</span>
            <input
              name="token"
              type="password"
              autoComplete="current-password"
              required
              autoFocus
            />
          </label>
          <label className="check">
            <input name="remember" type="checkbox" /> Stay signed in after this tab closes
          </label>
        </Form>
      </div>
    </main>
  )
}
