// Full load for some minutes, to show that memory and the write-ahead log stay flat: node bench/soak.js [minutes]
import { statSync } from 'node:fs'
import { join } from 'node:path'
import { askCounter, load } from './support/load.js'
import { end, newFolder, residentMb, startWakelog } from './support/processes.js'

const dataDir = newFolder()
const { url, child } = await startWakelog({ dataDir })
const system = { urls: [url], processes: [child], add: askCounter }
const sizeMb = (name) => Math.round(statSync(join(dataDir, name)).size / 2 ** 20)

const rows = []
for (let minute = 1; minute <= Number(process.argv[2] ?? 10); minute++) {
  const { 'a second': rate } = await load(system, {
    callers: 64,
    entities: 1000,
    seconds: 60,
    warmUp: 0,
  })
  const sizes = { 'log MB': sizeMb('wakelog.db-wal'), 'database MB': sizeMb('wakelog.db') }
  rows.push({ minute, 'a second': rate, 'resident MB': residentMb([child]), ...sizes })
  console.error(`Minute ${minute} is over.`)
}
await end(child)
console.table(rows)
