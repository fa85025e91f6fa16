import { useEffect, useLayoutEffect, useRef, useState, type ReactNode } from 'react'
import { messageOf } from '../format.js'
import { Button } from '../parts/button.js'
import { Dialog } from '../parts/dialog.js'
import { Problem } from '../parts/empty.js'
import { useDraftStore } from './drafts.js'
import { FaultsContext, FieldError, type Faults } from './field.js'

interface Props {
  /** A failure shows above the actions, and the fields keep what was typed. A success empties them. */
  onSubmit: (data: FormData) => Promise<unknown>
  /** The name under which what is typed is kept, until it has been submitted. */
  draft?: string
  actions: ReactNode
  children?: ReactNode
}

type Control = HTMLInputElement | HTMLTextAreaElement | HTMLSelectElement

/** A box that is ticked is a consent, which is asked for each time. */
const KEPT = '[name]:not([type=checkbox], [type=password])'

const restored = new WeakSet<Control>()

export function Form({ onSubmit, draft: name, actions, children }: Props) {
  const [state, setState] = useState<{ isBusy?: boolean; problem?: string; faults?: Faults }>({})
  const element = useRef<HTMLFormElement>(null)
  const draft = useDraftStore<Record<string, string>>(name)
  const edits = useRef(0)

  // Fields come and go with what is chosen, so each render may bring new ones.
  useLayoutEffect(() => {
    for (const control of element.current?.querySelectorAll<Control>(KEPT) ?? []) {
      const kept = restored.has(control) ? undefined : draft.read()?.[control.name]
      if (kept !== undefined) control.value = kept
      restored.add(control)
    }
  })

  useEffect(() => {
    const invalid = element.current?.querySelector<HTMLElement>('[aria-invalid=true]')
    invalid?.focus()
    invalid?.scrollIntoView({ block: 'center' })
  }, [state.faults])

  function keep(control: Control): void {
    edits.current++
    if (control.matches(KEPT)) draft.write({ ...draft.read(), [control.name]: control.value })
  }

  async function submit(form: HTMLFormElement): Promise<void> {
    const submitted = edits.current
    setState({ isBusy: true })
    try {
      await onSubmit(new FormData(form))
      setState({})
    } catch (error) {
      const faults = error instanceof FieldError ? error.faults : undefined
      return setState({ problem: messageOf(error), faults })
    }
    // What has been typed meanwhile stays.
    if (edits.current !== submitted) return
    draft.write()
    form.reset()
  }

  return (
    <form
      ref={element}
      className="form"
      aria-busy={state.isBusy}
      onInput={(event) => keep(event.target as Control)}
      onSubmit={(event) => {
        event.preventDefault()
        if (!state.isBusy) void submit(event.currentTarget)
      }}
      onKeyDown={(event) => {
        if (event.key === 'Enter' && (event.ctrlKey || event.metaKey))
          event.currentTarget.requestSubmit()
      }}
    >
      <FaultsContext value={state.faults ?? {}}>{children}</FaultsContext>
      <footer>
        {state.problem && <Problem>{state.problem}</Problem>}
        {actions}
      </footer>
    </form>
  )
}

interface DialogProps extends Omit<Props, 'actions' | 'draft'> {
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
      <Form {...form} draft={title} actions={submit} />
    </Dialog>
  )
}
