// Starting, waking and listing, with few entities and with many.
import { execFileSync } from 'node:child_process'
import { askCounter, forEach, medians, openCaller, timed } from '../support/load.js'
import { command, end, newFolder, residentMb, startWakelog } from '../support/processes.js'

const runNode = (...args) => timed(() => execFileSync(process.execPath, args, { stdio: 'ignore' }))
const runPs = ({ url }) => runNode(command, 'ps', '--url', url)

/** From the launch of `agents start` to its first reply. */
async function timeStart(dataDir) {
  let server
  const took = await timed(async () => {
    server = await startWakelog({ dataDir })
    const caller = await openCaller(server.url)
    await askCounter(caller, 0)
    caller.close()
  })
  await end(server.child, 'SIGTERM')
  return took
}

export async function start() {
  const server = await startWakelog()
  await forEach(server.url, 1000, askCounter)
  const [first, ps, node] = await medians(11, [
    () => timeStart(newFolder()),
    () => runPs(server),
    () => runNode('-e', '0'),
  ])
  await end(server.child)
  return { ms: { 'start to first reply': first, 'agents ps': ps, 'node -e 0': node } }
}

export async function manyEntities() {
  const sides = [1000, 1_000_000].map((count) => ({ count, dataDir: newFolder() }))
  for (const side of sides) {
    const { url, child } = await startWakelog(side)
    await forEach(url, side.count, askCounter)
    side.filledMb = residentMb([child])
    await end(child, 'SIGTERM')
  }
  const starts = await medians(
    7,
    sides.map(
      ({ dataDir }) =>
        () =>
          timeStart(dataDir),
    ),
  )

  const servers = await Promise.all(sides.map(startWakelog))
  const callers = await Promise.all(servers.map(({ url }) => openCaller(url)))
  // No entity is woken twice, so none is in the cache.
  const wake =
    ({ count }, index) =>
    (round) =>
      timed(() => askCounter(callers[index], (round * count) / 1000))
  const wakes = await medians(1000, sides.map(wake))
  const lists = await medians(
    7,
    servers.map((server) => () => runPs(server)),
  )

  for (const caller of callers) caller.close()
  for (const { child } of servers) await end(child)
  return sides.map(({ count, filledMb }, index) => ({
    entities: count,
    'start ms': starts[index],
    'wake ms': wakes[index],
    'ps ms': lists[index],
    'resident MB after creating them': filledMb,
  }))
}
