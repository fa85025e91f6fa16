/** The staff's page: the refunds to decide on, and what the payment provider has done. */
import { useEffect, useRef, useState } from 'react'
import type { RequestInfo, WakelogError } from 'wakelog/client'
import { useAgentsClient, useConnection, useEntities, useRequests } from 'wakelog/react'
import type { Payment } from '../stand-ins/payments.js'
import type { RefundArgs } from '../tools.js'

export function Desk() {
  // Answered ones stay and new ones come last, so no Approve button ever moves under a click.
  const { requests, status, error } = useRequests({ status: 'all' })
  const { entities } = useEntities()
  const isAway = useConnection() === 'reconnecting'

  return (
    <main className="desk">
      <section>
        <h2>Refunds to approve</h2>
        {requests.length === 0 && (
          <p>{status === 'live' ? 'None so far.' : (error?.message ?? 'Loading…')}</p>
        )}
        {requests
          .toSorted((a, b) => a.createdAt.localeCompare(b.createdAt))
          .map((request) => {
            const customer = entities.find(({ url }) => url === request.entityUrl)?.owner
            return <Refund key={request.id} request={request} customer={customer} />
          })}
      </section>
      <Ledger />
      <p role="status" className="away">
        {isAway && 'The server is away. Reconnecting…'}
      </p>
    </main>
  )
}

function Refund({ request, customer }: { request: RequestInfo; customer?: string }) {
  const client = useAgentsClient()
  const card = useRef<HTMLElement>(null)
  const [note, setNote] = useState('')
  const { order, dollars, reason } = (request.payload as { args: RefundArgs }).args

  function answer(approved: boolean): void {
    // The button is about to go, and the focus must not go with it.
    card.current?.focus()
    setNote('Sending…')
    client.answer(request.id, { approved }).catch(({ code, message }: WakelogError) => {
      setNote(code === 'FORBIDDEN' ? 'That takes a manager.' : message)
    })
  }

  const verdict = request.answer
    ? `${request.answer.approved ? 'Approved' : 'Denied'} by ${request.answeredBy}`
    : 'Withdrawn'

  return (
    <article ref={card} tabIndex={-1} className="card" aria-label={`Order ${order}`}>
      <h3>
        ${dollars} for order {order}
      </h3>
      <p className="note">From {customer ?? '…'}</p>
      <q>{reason}</q>
      <div className="verdict">
        {request.status === 'open' && (
          <>
            <button className="primary" onClick={() => answer(true)}>
              Approve
            </button>
            <button onClick={() => answer(false)}>Deny</button>
          </>
        )}
        <p role="status" className="note">
          {request.status === 'open' ? note : verdict}
        </p>
      </div>
    </article>
  )
}

function Ledger() {
  const client = useAgentsClient()
  const [payments, setPayments] = useState<Payment[]>()

  // The provider is no part of Wakelog, so this has to poll.
  useEffect(() => {
    async function load() {
      const response = await client.fetch('/ledger').catch(() => undefined)
      setPayments(response?.ok ? ((await response.json()) as Payment[]) : undefined)
    }
    const timer = setInterval(() => void load(), 500)
    return () => clearInterval(timer)
  }, [client])

  return (
    <section>
      <h2>The payment provider’s ledger</h2>
      {payments?.length ? (
        <table>
          <thead>
            <tr>
              <th>Order</th>
              <th>Sum</th>
              <th>Status</th>
              <th>Requests</th>
            </tr>
          </thead>
          <tbody>
            {payments.map(({ key, order, dollars, status, requests }) => (
              <tr key={key}>
                <td>{order}</td>
                <td>${dollars}</td>
                <td>{status}</td>
                <td>{requests}</td>
              </tr>
            ))}
          </tbody>
        </table>
      ) : (
        <p>{payments ? 'No payments so far.' : 'Waiting for the ledger…'}</p>
      )}
    </section>
  )
}
