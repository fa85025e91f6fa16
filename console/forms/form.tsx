import { useState, type ReactNode } from 'react'
import { messageOf } from '../format.js'
import { Button } from '../parts/button.js'
import { Dialog } from '../parts/dialog.js'
import { Problem } from '../parts/empty.js'

interface Props {
  /** A failure shows above the actions, and the fields keep what was typed. */
  onSubmit: (data: FormData, form: HTMLFormElement) => Promise<unknown>
  actions: ReactNode
  children?: ReactNode
}

export function Form({ onSubmit, actions, children }: Props) {
  const [state, setState] = useState<{ isBusy?: boolean; problem?: string }>({})

  async function submit(form: HTMLFormElement): Promise<void> {
    setState({ isBusy: true })
    try {
      await onSubmit(new FormData(form), form)
      setState({})
    } catch (error) {
      setState({ problem: messageOf(error) })
    }
  }

  return (
    <form
      className="form"
      aria-busy={state.isBusy}
      onSubmit={(event) => {
        event.preventDefault()
        if (!state.isBusy) void submit(event.currentTarget)
      }}
      onKeyDown={(event) => {
        if (event.key === 'Enter' && (event.ctrlKey || event.metaKey))
          event.currentTarget.requestSubmit()
      }}
    >
      {children}
      {state.problem && <Problem>{state.problem}</Problem>}
      <footer>{actions}</footer>
    </form>
  )
}

interface DialogProps extends Omit<Props, 'actions'> {
  title: string
  /** The label of the button that submits. */
  action: string
  look?: 'primary' | 'danger'
  onClose: () => void
}

export function FormDialog({ title, action, look = 'primary', onClose, ...form }: DialogProps) {
  const submit = (
    <Button type="submit" look={look}>
      {action}
    </Button>
  )
  return (
    <Dialog title={title} onClose={onClose}>
      <Form {...form} actions={submit} />
    </Dialog>
  )
}
