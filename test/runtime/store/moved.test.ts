// @module-tag system
import { expect, onTestFinished, test } from 'vitest'
import { entities } from 'wakelog'
import { newDatabase, sql } from '../../support/postgres.js'
import { startServer } from '../../support/runtimes.js'

test('live lists go on in a schema that comes from a Postgres with more transactions', async () => {
  const server = await startServer({ box() {} }, { databaseUrl: newDatabase() })
  const identity = () => sql(server.databaseUrl, 'SELECT identity FROM $schema.wakelog')
  for (const id of ['kept', 'gone']) await server.spawn(`/box/${id}`)
  await server.kill('/box/gone', { purge: true })

  const before = await identity()
  await server.restart()
  expect(await identity()).toEqual(before)

  await server.stop()
  for (const table of ['streams', 'removals'])
    await sql(server.databaseUrl, `UPDATE $schema.${table} SET revision = revision + 1000000000`)
  await server.start()
  expect(await identity()).not.toEqual(before)

  const list = await server.observe(entities())
  onTestFinished(() => list.close())
  await server.spawn('/box/new')
  await expect
    .poll(() => list.collections.members.toArray.map(({ url }) => url).sort())
    .toEqual(['/box/kept', '/box/new'])
})
