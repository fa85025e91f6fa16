// The counter on Wakelog, its peers and the floor, one after another: node bench/compare.js [system…]
import { spawnSync } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { barCharts } from './support/chart.js'
import { load, percentile } from './support/load.js'
import { end, residentMb, startPostgres } from './support/processes.js'
import { findSystem, installPeers, systems } from './support/systems.js'

const seconds = Number(process.env.SECONDS_EACH ?? 6)
// The systems take turns, so that a slow minute of the machine does not fall on one of them.
const rounds = Number(process.env.ROUNDS ?? 3)
const loads = {
  '64 callers, 1,000 entities': { callers: 64, entities: 1000, seconds },
  '64 callers, one entity': { callers: 64, entities: 1, seconds, warmUp: 1 },
  'one caller': { callers: 1, entities: 1, seconds, warmUp: 1 },
}

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(systems)
const starts = Object.fromEntries(names.map((name) => [name, findSystem(name)]))

if (names.includes('restate') || names.includes('dbos')) installPeers()

// Restate asks GitHub for its newest release, and has no switch for that. Where it is allowed, the
// run moves into a network namespace that has only loopback.
const isolated = ['--net', 'sh', '-c', 'ip link set lo up && exec "$@"', 'sh']
if (!process.env.ISOLATED && spawnSync('unshare', [...isolated, 'true']).status === 0) {
  const options = { stdio: 'inherit', env: { ...process.env, ISOLATED: 'true' } }
  process.exitCode = spawnSync('unshare', [...isolated, ...process.argv], options).status ?? 1
} else {
  await compare()
}

async function compare() {
  const results = Object.fromEntries(names.map((name) => [name, []]))
  let postgres
  try {
    for (let round = 1; round <= rounds; round++) {
      for (const name of names) {
        console.error(`Measuring ${name}, round ${round} of ${rounds}.`)
        const system = await starts[name](async () => (postgres ??= await startPostgres()).url)
        results[name].push(await measure(system))
      }
      await postgres?.remove()
      postgres = undefined
    }
  } finally {
    await postgres?.remove()
  }

  const tables = [...Object.keys(loads), 'resident MB'].map((title) => {
    const rows = names.map((name) => [name, medianRow(results[name].map((each) => each[title]))])
    console.log(title)
    console.table(Object.fromEntries(rows))
    return Object.fromEntries(rows)
  })
  if (process.env.CHART) writeFileSync(process.env.CHART, chartOf(tables))
}

async function measure(system) {
  await sleep(2000)
  const idle = residentMb(system.processes)
  const rows = {}
  for (const [title, options] of Object.entries(loads)) rows[title] = await load(system, options)
  rows['resident MB'] = { idle, 'after the load': residentMb(system.processes) }
  for (const child of system.processes) await end(child)
  return rows
}

function medianRow(rows) {
  const median = (column) =>
    percentile(
      rows.map((row) => row[column]),
      0.5,
    )
  return Object.fromEntries(Object.keys(rows[0]).map((column) => [column, median(column)]))
}

function chartOf([many, one, alone]) {
  const panel = (title, rows, column) => ({
    title,
    values: Object.fromEntries(names.map((name) => [name, rows[name][column]])),
  })
  const panels = [
    panel('1,000 entities, messages a second', many, 'a second'),
    panel('One entity, messages a second', one, 'a second'),
    panel('One caller, median ms', alone, 'median ms'),
  ]
  return barCharts(names, panels, (name) => name.startsWith('wakelog'))
}
