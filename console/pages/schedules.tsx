import { CalendarClock, Trash2 } from 'lucide-react'
import { useState } from 'react'
import type { ScheduleInfo } from 'wakelog/client'
import { useAgentsClient } from 'wakelog/react'
import { brief, duration } from '../format.js'
import { FormDialog } from '../forms/form.js'
import { IconButton } from '../parts/button.js'
import { Empty, Known } from '../parts/empty.js'
import { EntityLink } from '../parts/entity-name.js'
import { Group, Page, Table } from '../parts/page.js'
import { usePages, usePaging } from '../parts/paging.js'
import { Time } from '../parts/time.js'
import { useFetched } from '../parts/use-fetched.js'

const EVERY_MS = 3000

const keyOf = ({ entityUrl, id }: ScheduleInfo) => `${entityUrl}/${id}`

export function Schedules() {
  const client = useAgentsClient()
  const { rows, more, refresh, ...list } = usePages(
    (page) =>
      client.schedulePage(page).then(({ schedules, cursor }) => ({ rows: schedules, cursor })),
    { keyOf, pageSize: 200, everyMs: EVERY_MS },
  )

  return (
    <Page title="Schedules" lead="Timers and cron schedules, soonest first.">
      {rows.length > 0 && <SchedulesTable schedules={rows} onChange={refresh} />}
      {more}
      <Known from={list}>
        {rows.length === 0 && (
          <Empty
            icon={CalendarClock}
            title="Nothing is scheduled"
            code="ctx.schedule('digest', { cron: '0 9 * * *' })"
          >
            An entity can have itself woken later, once or again and again.
          </Empty>
        )}
      </Known>
    </Page>
  )
}

/** Those of one entity, if it has any. */
export function SchedulesOf({ url }: { url: string }) {
  const client = useAgentsClient()
  const { value = [], refresh } = useFetched(() => client.schedules(url), { everyMs: EVERY_MS })
  const [shown, more] = usePaging(value)
  if (value.length === 0) return null
  return (
    <Group title="Schedules" note={value.length}>
      <SchedulesTable schedules={shown} onChange={refresh} />
      {more}
    </Group>
  )
}

function SchedulesTable(props: { schedules: ScheduleInfo[]; onChange: () => void }) {
  const client = useAgentsClient()
  const [deleting, setDeleting] = useState<ScheduleInfo>()

  async function remove({ entityUrl, id }: ScheduleInfo): Promise<void> {
    await client.unschedule(entityUrl, id)
    setDeleting(undefined)
    props.onChange()
  }

  return (
    <>
      <Table columns={['Next', 'Schedule', 'Entity', 'When', 'Payload', 'Delete']}>
        {props.schedules.map((schedule) => (
          <tr key={keyOf(schedule)}>
            <td>
              <Time at={schedule.nextAt} withDistance />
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
