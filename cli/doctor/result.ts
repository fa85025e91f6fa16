/** What a check has found. Unless all is well, the message says what to do. */
export interface CheckResult {
  status: 'ok' | 'warning' | 'error'
  message: string
}

export const ok = (message: string): CheckResult => ({ status: 'ok', message })

export const warning = (message: string): CheckResult => ({ status: 'warning', message })

export const failure = (message: string): CheckResult => ({ status: 'error', message })
