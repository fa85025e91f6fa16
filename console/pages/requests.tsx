import { Hand } from 'lucide-react'
import { useState } from 'react'
import { useRequests } from 'wakelog/react'
import { AnswersTable } from '../parts/answers-table.js'
import { Button } from '../parts/button.js'
import { Empty, Known } from '../parts/empty.js'
import { Group, Page } from '../parts/page.js'
import { usePaging } from '../parts/paging.js'
import { byAge, RequestList } from '../requests/request-list.js'

export function Requests() {
  const list = useRequests()
  const { requests } = list
  const [shown, more] = usePaging(requests.toSorted(byAge), 50)

  return (
    <Page title="Requests" lead="Approvals and questions that wait for an answer, oldest first.">
      <RequestList name="all" list={list} shown={shown} />
      {more}
      <Known from={list}>
        {requests.length === 0 && (
          <Empty
            icon={Hand}
            title="Nothing waits for you"
            code="defineTool({ name: 'deploy', needsApproval: true, … })"
          >
            A call of a tool that needs approval shows here, and so does <code>ctx.request()</code>.
          </Empty>
        )}
      </Known>
      <Answered />
    </Page>
  )
}

/** There may be far more of these than of open ones, so they are loaded only on request. */
function Answered() {
  const [isWanted, setWanted] = useState(false)
  const { requests, ...list } = useRequests(isWanted ? { status: 'answered' } : null)
  if (!isWanted) {
    return (
      <div className="more">
        <Button look="plain" onClick={() => setWanted(true)}>
          Show past answers
        </Button>
      </div>
    )
  }
  return (
    <Group title="Answered requests" note={list.status === 'live' && requests.length}>
      {requests.length > 0 && <AnswersTable requests={requests} />}
      <Known from={list} />
    </Group>
  )
}
