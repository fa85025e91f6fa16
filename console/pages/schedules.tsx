import { CalendarClock, Trash2 } from 'lucide-react'
import { useState } from 'react'
import type { ScheduleInfo } from 'wakelog/client'
import { useAgentsClient } from 'wakelog/react'
import { brief, duration } from '../format.js'
import { FormDialog } from '../forms/form.js'
import { IconButton } from '../parts/button.js'
import { Empty, Loading, Problem } from '../parts/empty.js'
import { EntityLink } from '../parts/entity-name.js'
import { Page, Table } from '../parts/page.js'
import { usePaging } from '../parts/paging.js'
import { Time } from '../parts/time.js'
import { useFetched } from '../parts/use-fetched.js'

export function Schedules() {
  const { value: schedules, error, refresh } = useSchedules()

  return (
    <Page title="Schedules" lead="Timers and cron schedules, soonest first.">
      {error ? <Problem>{error.message}</Problem> : !schedules && <Loading />}
      {schedules && schedules.length > 0 && (
        <SchedulesTable schedules={schedules} onChange={refresh} />
      )}
      {schedules?.length === 0 && (
        <Empty
          icon={CalendarClock}
          title="Nothing is scheduled"
          code="ctx.schedule('digest', { cron: '0 9 * * *' })"
        >
          An entity can have itself woken later, once or again and again.
        </Empty>
      )}
    </Page>
  )
}

/** Those of one entity, or of all. */
export function useSchedules(url?: string) {
  const client = useAgentsClient()
  return useFetched(() => client.schedules(url), { everyMs: 3000 })
}

export function SchedulesTable(props: { schedules: ScheduleInfo[]; onChange: () => void }) {
  const client = useAgentsClient()
  const [shown, more] = usePaging(props.schedules)
  const [deleting, setDeleting] = useState<ScheduleInfo>()

  async function remove({ entityUrl, id }: ScheduleInfo): Promise<void> {
    await client.unschedule(entityUrl, id)
    setDeleting(undefined)
    props.onChange()
  }

  return (
    <>
      <Table columns={['Next', 'Schedule', 'Entity', 'When', 'Payload', '']}>
        {shown.map((schedule) => (
          <tr key={`${schedule.entityUrl} ${schedule.id}`}>
            <td>
              <Time at={schedule.nextAt} />
            </td>
            <td className="clip">{schedule.id}</td>
            <td>
              <EntityLink url={schedule.entityUrl} />
            </td>
            <td>
              <When timing={schedule.timing} />
            </td>
            <td className="fill clip quiet">
              {schedule.send && (
                <>
                  to <EntityLink url={schedule.send.url} />{' '}
                </>
              )}
              {brief(schedule.payload)}
            </td>
            <td>
              <IconButton
                icon={Trash2}
                label={`Delete ${schedule.id}`}
                onClick={() => setDeleting(schedule)}
              />
            </td>
          </tr>
        ))}
      </Table>
      {more}
      {deleting && (
        <FormDialog
          title={`Delete the schedule ${deleting.id}`}
          action="Delete"
          look="danger"
          onSubmit={() => remove(deleting)}
          onClose={() => setDeleting(undefined)}
        >
          <p className="quiet">
            It will not fire again, unless {deleting.entityUrl} declares it anew.
          </p>
        </FormDialog>
      )}
    </>
  )
}

function When({ timing }: Pick<ScheduleInfo, 'timing'>) {
  if ('every' in timing) return `every ${duration(timing.every)}`
  if (!('cron' in timing)) return 'once'
  return (
    <>
      <code>{timing.cron}</code> <span className="quiet">{timing.timezone}</span>
    </>
  )
}
