import { CircleCheck } from 'lucide-react'
import { useState } from 'react'
import type { FailureInfo } from 'wakelog/client'
import { useAgentsClient } from 'wakelog/react'
import { count } from '../format.js'
import { FormDialog } from '../forms/form.js'
import { Button } from '../parts/button.js'
import { Empty, Known } from '../parts/empty.js'
import { Page } from '../parts/page.js'
import { usePages } from '../parts/paging.js'
import { FailureCard, type Action } from './failure-card.js'

/** A failure that has been acted on here. Its card stays, in the place of its first `failedAt`. */
interface Handled {
  failure: FailureInfo
  action: Action
  place: string
}

const keyOf = ({ entityUrl, id }: FailureInfo) => `${entityUrl}/${id}`

export function Failures() {
  const client = useAgentsClient()
  const { rows, more, refresh, ...list } = usePages(
    (page) => client.failures(page).then(({ failures, cursor }) => ({ rows: failures, cursor })),
    { keyOf, pageSize: 50, everyMs: 1000 },
  )
  const [handled, setHandled] = useState<ReadonlyMap<string, Handled>>(new Map())
  const [dismissing, setDismissing] = useState<FailureInfo[]>()

  async function act(failure: FailureInfo, action: Action): Promise<void> {
    const { entityUrl, id, failedAt = '' } = failure
    await (action === 'retry' ? client.retry(entityUrl, { id }) : client.dismiss(entityUrl, id))
    setHandled((before) => {
      const { place = failedAt } = before.get(keyOf(failure)) ?? {}
      return new Map(before).set(keyOf(failure), { failure, action, place })
    })
  }

  async function dismissAll(failures: FailureInfo[]): Promise<void> {
    for (const { entityUrl, id } of failures) await client.dismiss(entityUrl, id)
    setDismissing(undefined)
    refresh()
  }

  const cards = cardsOf(rows, handled)
  const open = cards.filter(({ action }) => !action).map(({ failure }) => failure)
  return (
    <Page
      title="Failures"
      lead="Wakes that failed, newest first. A retry keeps finished work, and runs only what failed."
    >
      {cards.map(({ failure, action }) => (
        <FailureCard
          key={keyOf(failure)}
          failure={failure}
          done={action}
          act={(next) => act(failure, next)}
        />
      ))}
      {more}
      {open.length > 1 && (
        <div className="more">
          <Button look="plain" onClick={() => setDismissing(open)}>
            Dismiss all that are shown
          </Button>
        </div>
      )}
      <Known from={list}>
        {cards.length === 0 && (
          <Empty icon={CircleCheck} title="No failure is open">
            When a handler throws or a run fails, its wake shows here until it is retried or
            dismissed, and the next message is handled.
          </Empty>
        )}
      </Known>
      {dismissing && (
        <FormDialog
          title={`Dismiss ${count(dismissing.length, 'failure')}`}
          action="Dismiss"
          look="danger"
          onSubmit={() => dismissAll(dismissing)}
          onClose={() => setDismissing(undefined)}
        >
          <p className="quiet">They leave this list, and stay in their entities' timelines.</p>
        </FormDialog>
      )}
    </Page>
  )
}

/** A handled failure is open again once the list has a later try of it. */
function cardsOf(listed: FailureInfo[], handled: ReadonlyMap<string, Handled>) {
  const cards = new Map<string, Omit<Handled, 'action'> & { action?: Action }>(handled)
  for (const failure of listed) {
    const known = handled.get(keyOf(failure))
    if (known && known.failure.retries >= failure.retries) continue
    cards.set(keyOf(failure), { failure, place: known?.place ?? failure.failedAt ?? '' })
  }
  return [...cards.values()].sort(
    (a, b) => b.place.localeCompare(a.place) || keyOf(b.failure).localeCompare(keyOf(a.failure)),
  )
}
