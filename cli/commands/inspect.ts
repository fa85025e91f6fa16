import { timelineTypes } from '../../protocol/log/timeline.js'
import { connect, type GlobalOptions } from '../connect.js'
import { nameOfLimit } from '../limited.js'
import { explain } from '../paused.js'
import { brief, oneLine, paint, print, printJson } from '../terminal.js'

const ROWS_SHOWN = 20

export async function run(url: string, options: GlobalOptions & { json?: boolean }): Promise<void> {
  const client = connect(options)
  const [entity, state] = await Promise.all([client.get(url), client.state(url)])
  if (options.json) return printJson({ ...entity, state })

  const { pausedBy, limitedBy, ...fields } = entity
  const pause = entity.status === 'paused' && { pausedBy: pausedBy?.code, next: explain(entity) }
  const waits = limitedBy?.map((each) => `${nameOfLimit(each)} since ${each.since}`).join(', ')
  for (const [field, value] of Object.entries({ ...fields, ...pause, limitedBy: waits })) {
    const text = typeof value === 'string' ? value : JSON.stringify(value ?? {})
    if (text !== '{}') print(`${paint.dim(field.padEnd(13))}${oneLine(text)}`)
  }

  const collections = Object.entries(state)
  const isOwn = (name: string) => !Object.hasOwn(timelineTypes, name) || name === 'errors'
  const counts = collections.filter(([name, rows]) => !isOwn(name) && rows.length > 0)
  print(
    paint.dim('timeline'.padEnd(13)) +
      counts.map(([name, rows]) => `${name} ${rows.length}`).join(', '),
  )

  for (const [name, rows] of collections) {
    if (!isOwn(name) || (name === 'errors' && rows.length === 0)) continue
    print(`\n${paint.bold(oneLine(name))} (${rows.length})`)
    if (rows.length > ROWS_SHOWN) print(paint.dim(`  The last ${ROWS_SHOWN}; --json has all.`))
    for (const row of rows.slice(-ROWS_SHOWN)) print(`  ${brief(row, 300)}`)
  }
}
