/** Stands in for a payment provider. Its ledger is a file that Wakelog knows nothing of. */
import { existsSync, readFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import writeFileAtomic from 'write-file-atomic'

export interface Payment {
  /** The idempotency key. A request with a key that is known makes no new payment. */
  key: string
  order: string
  dollars: number
  status: 'pending' | 'paid' | 'cancelled'
  /** How often it was asked for. */
  requests: number
}

export type Payments = ReturnType<typeof openPayments>

/** By default a payment is slow, to leave you time to kill the server in the middle of it. */
export function openPayments(file: string, clear: () => Promise<void> = () => sleep(5000)) {
  const ledger = () =>
    existsSync(file) ? (JSON.parse(readFileSync(file, 'utf8')) as Payment[]) : []
  const find = (key: string) => ledger().find((each) => each.key === key)

  function save(payment: Payment): void {
    const byKey = new Map([...ledger(), payment].map((each) => [each.key, each]))
    writeFileAtomic.sync(file, JSON.stringify([...byKey.values()], null, 2))
  }

  function end(key: string, status: Payment['status']): void {
    const payment = find(key)
    if (payment?.status === 'pending') save({ ...payment, status })
  }

  return {
    ledger,

    async pay(request: Pick<Payment, 'key' | 'order' | 'dollars'>): Promise<void> {
      const payment = find(request.key) ?? { ...request, status: 'pending', requests: 0 }
      save({ ...payment, requests: payment.requests + 1 })
      await clear()
      end(request.key, 'paid')
    },

    /** Gives false if it is too late, and the money has gone. */
    async cancel(key: string): Promise<boolean> {
      end(key, 'cancelled')
      return find(key)?.status !== 'paid'
    },
  }
}
