// What one Postgres carries on 1, 2 and 3 nodes, and how soon work goes on when its node has gone.
import { askCounter, load, openCaller } from './support/load.js'
import { end, startPostgres, startWakelog } from './support/processes.js'

const postgres = await startPostgres()
let schemas = 0

async function startNodes(count) {
  const flags = ['--database-url', `${postgres.url}?schema=bench_${schemas++}`]
  return Promise.all(Array.from({ length: count }, () => startWakelog({ flags })))
}

async function measureRates(count) {
  const nodes = await startNodes(count)
  const system = {
    urls: nodes.map(({ url }) => url),
    processes: nodes.map(({ child }) => child),
    add: askCounter,
  }
  const rows = []
  for (const entities of [1000, 1]) {
    rows.push({
      nodes: count,
      entities,
      ...(await load(system, { callers: 64, entities, seconds: 8 })),
    })
  }
  for (const { child } of nodes) await end(child)
  return rows
}

async function measureHandOver(signal) {
  const nodes = await startNodes(2)
  for (const node of nodes) node.caller = await openCaller(node.url)
  const call = ({ caller }, method, path, body) =>
    caller.call(method, `/v1/entities/busy/a${path}`, body)

  const { id } = await call(nodes[0], 'POST', '/messages', '{"spawn":true}')
  let pid
  while (!pid) pid = (await call(nodes[0], 'GET', '/state?collections=processes')).processes[0]?.key
  const [owner, other] = `${nodes[0].child.pid}` === pid ? nodes : nodes.toReversed()

  const start = performance.now()
  owner.caller.close()
  owner.child.kill(signal)
  const { status } = await call(other, 'GET', `/messages/${id}?wait=60000`)
  if (status !== 'completed') throw new Error(`The work is ${status}.`)
  const took = Math.round(performance.now() - start)
  other.caller.close()
  await end(other.child)
  return { signal, 'work went on after ms': took }
}

try {
  const rates = []
  for (const count of [1, 2, 3]) rates.push(...(await measureRates(count)))
  console.table(rates)
  console.table([await measureHandOver('SIGKILL'), await measureHandOver('SIGTERM')])
} finally {
  await postgres.remove()
}
