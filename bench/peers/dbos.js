// The counter as a DBOS workflow of one step, which counts in memory. It prints its address.
import { DBOS } from '@dbos-inc/dbos-sdk'
import { serve } from '@hono/node-server'
import { Hono } from 'hono'

const counts = new Map()
const increment = async (id) => counts.set(id, (counts.get(id) ?? 0) + 1).get(id)
const add = DBOS.registerWorkflow(
  (id) => DBOS.runStep(() => increment(id), { name: 'increment' }),
  { name: 'add' },
)

DBOS.setConfig({
  name: 'bench',
  systemDatabaseUrl: process.argv[2],
  runAdminServer: false,
  logLevel: 'error',
})
await DBOS.launch()

const app = new Hono().post('/:id', async (c) => c.json(await add(c.req.param('id'))))
serve({ fetch: app.fetch, hostname: '127.0.0.1', port: 0 }, ({ port }) =>
  console.log(`http://127.0.0.1:${port}`),
)
