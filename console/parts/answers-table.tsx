import type { RequestInfo } from 'wakelog/client'
import { brief } from '../format.js'
import { Caller } from './caller.js'
import { Disclosure } from './disclosure.js'
import { EntityLink } from './entity-name.js'
import { isObject, Value } from './json.js'
import { Table } from './page.js'
import { usePaging } from './paging.js'
import { Time } from './time.js'

/** Answered requests, newest first, each with who answered it. */
export function AnswersTable({ requests }: { requests: RequestInfo[] }) {
  const [shown, more] = usePaging(
    requests.toSorted((a, b) => b.createdAt.localeCompare(a.createdAt)),
    50,
  )
  return (
    <>
      <Table columns={['Entity', 'Request', 'Answer', 'Answered by', 'Asked']}>
        {shown.map((request) => (
          <AnswerRow key={request.id} request={request} />
        ))}
      </Table>
      {more}
    </>
  )
}

function AnswerRow({ request }: { request: RequestInfo }) {
  const { entityUrl, kind, payload, answer = {}, answeredBy, createdAt } = request
  const call = isObject(payload) && typeof payload.toolName === 'string' ? payload : undefined
  const { approved, ...rest } = answer
  const verdict = approved === undefined ? 'Answered' : approved ? 'Approved' : 'Denied'

  return (
    <tr>
      <td>
        <EntityLink url={entityUrl} />
      </td>
      <td>
        <code>{brief(call?.toolName ?? kind)}</code> <Detail value={call ? call.args : payload} />
      </td>
      <td>
        {verdict} {Object.keys(rest).length > 0 && <Detail value={rest} />}
      </td>
      <td>{answeredBy !== undefined && <Caller name={answeredBy} />}</td>
      <td>
        <Time at={createdAt} />
      </td>
    </tr>
  )
}

/** A value that is cut short opens to show all of itself. */
function Detail({ value }: { value: unknown }) {
  const short = brief(value, 40)
  if (short === brief(value, Infinity)) return <span className="quiet">{short}</span>
  return (
    <Disclosure className="detail quiet" summary={short}>
      <Value value={value} />
    </Disclosure>
  )
}
