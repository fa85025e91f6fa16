import { expect, test } from 'vitest'
import { defaultLimits } from '../../../protocol/limits.js'
import { Queries } from '../../../runtime/engine/read/queries.js'
import { openSqliteStore } from '../../../runtime/store/sqlite/sqlite-store.js'
import { range, startRuntime } from '../../support/runtimes.js'

test('the schedules within a prefix are the soonest page of those, however many others come first', async () => {
  const store = openSqliteStore()
  const planner = (ctx, days) => ctx.schedule('next', { after: `${days}d` })
  const runtime = startRuntime({ planner }, { store })
  for (const day of range(10)) await runtime.call(`/planner/other-${day}`, day + 1)
  for (const day of [22, 20, 21]) await runtime.call(`/planner/ann-${day}`, day)

  const queries = new Queries(store, {}, {}, {}, { ...defaultLimits, pageSize: 2 })
  const owners = async (prefix) =>
    (await queries.schedules('default', undefined, prefix)).map(({ entityUrl }) => entityUrl)
  expect(await owners()).toEqual(['/planner/other-0', '/planner/other-1'])
  expect(await owners('/planner/ann-')).toEqual(['/planner/ann-20', '/planner/ann-21'])
  expect(await owners('/planner/bob-')).toEqual([])
})
