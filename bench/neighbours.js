// What one tenant's worst loads cost another: node bench/neighbours.js [sqlite|postgres] [name…]
import { loads } from './neighbours/loads.js'
import { scaling } from './neighbours/scaling.js'
import { withServer } from './neighbours/server.js'
import { startPostgres } from './support/processes.js'

const all = { ...loads, ...scaling }
const STORES = ['sqlite', 'postgres']
const given = process.argv.slice(2)
const unknown = given.find((name) => !STORES.includes(name) && !Object.hasOwn(all, name))
if (unknown) throw new Error(`No load "${unknown}". There are: ${Object.keys(all).join(', ')}.`)

const chosen = (names) => (names.some((name) => given.includes(name)) ? given : names)
const postgres = chosen(STORES).includes('postgres') ? await startPostgres() : undefined
try {
  for (const store of STORES.filter((name) => chosen(STORES).includes(name))) {
    const databaseUrl = store === 'postgres' ? postgres.url : undefined
    for (const [name, run] of Object.entries(all)) {
      if (!chosen(Object.keys(all)).includes(name)) continue
      const result = await run((options, work) => withServer(databaseUrl, options, work)).catch(
        (error) => ((process.exitCode = 1), { failed: error.message }),
      )
      const figures = Object.entries(result).map(([what, value]) => `${what}: ${value}`)
      console.log(`${store.padEnd(9)}${name.padEnd(15)}${figures.join(', ')}`)
    }
  }
} finally {
  await postgres?.remove()
}
