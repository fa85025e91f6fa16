import { Button } from '../parts/button.js'
import { Form } from '../forms/form.js'
import { textIn } from '../forms/fields.js'
import { Logo } from './logo.js'

export function SignIn(props: { onSubmit: (token: string, remember: boolean) => Promise<void> }) {
  async function submit(data: FormData): Promise<void> {
    const token = textIn(data, 'token')
      .trim()
      .replace(/^Bearer\s+/i, '')
    await props.onSubmit(token, data.has('remember')).catch((error: { code?: string }) => {
      if (error.code !== 'UNAUTHORIZED') throw error as Error
      throw new Error('The server refused this token. Copy it again, or ask for a new one.')
    })
  }

  return (
    <main className="sign-in">
      <div className="card">
        <Logo />
        <h1>Sign in</h1>
        <p className="quiet">This server needs a token, like the one in AGENTS_TOKEN.</p>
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
