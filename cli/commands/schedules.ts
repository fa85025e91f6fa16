import type { Timing } from '../../protocol/api/schedules.js'
import { connect, type GlobalOptions } from '../connect.js'
import { printJson, printTable, say } from '../terminal.js'

export async function run(
  url: string | undefined,
  options: GlobalOptions & { json?: boolean },
): Promise<void> {
  const schedules = await connect(options).schedules(url)
  if (url && schedules.length === 0) await connect(options).get(url)
  if (options.json) return printJson(schedules)
  if (schedules.length === 0) return say('No schedules.')
  const rows = schedules.map(({ entityUrl, id, timing, nextAt }) => [
    entityUrl,
    id,
    describe(timing),
    nextAt,
  ])
  printTable(['ENTITY', 'SCHEDULE', 'WHEN', 'NEXT'], rows)
}

function describe(timing: Timing): string {
  if ('cron' in timing) return `${timing.cron} ${timing.timezone}`
  return 'every' in timing ? `every ${timing.every / 1000}s` : 'once'
}
