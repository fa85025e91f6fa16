/** What a check has found. Unless all is well, the message says what to do. */
export interface Verdict {
  status: 'ok' | 'warning' | 'error'
  message: string
}

export const ok = (message: string): Verdict => ({ status: 'ok', message })

export const warning = (message: string): Verdict => ({ status: 'warning', message })

export const fault = (message: string): Verdict => ({ status: 'error', message })
