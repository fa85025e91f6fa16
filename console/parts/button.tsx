import type { LucideIcon } from 'lucide-react'
import { useState, type ComponentProps } from 'react'
import { toast } from './toasts.js'

interface Props extends Omit<ComponentProps<'button'>, 'onClick'> {
  icon?: LucideIcon
  look?: 'primary' | 'danger' | 'plain'
  /** If it gives a promise, the button is busy until that settles, and a failure shows as a toast. */
  onClick?: () => unknown
}

export function Button({ icon: Icon, look, onClick, children, ...rest }: Props) {
  const [isBusy, setBusy] = useState(false)

  function click(): void {
    const result = isBusy ? undefined : onClick?.()
    if (!(result instanceof Promise)) return
    setBusy(true)
    void result.catch(toast).finally(() => setBusy(false))
  }

  return (
    <button
      type="button"
      className="button"
      data-look={look}
      aria-busy={isBusy}
      onClick={click}
      {...rest}
    >
      {Icon && <Icon />}
      {children && <span>{children}</span>}
    </button>
  )
}

export function IconButton({ label, ...rest }: Props & { icon: LucideIcon; label: string }) {
  return <Button look="plain" title={label} aria-label={label} {...rest} />
}
