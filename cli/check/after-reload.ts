import { messageOf } from '../../protocol/errors.js'
import { connectTo } from '../connect.js'
import { counted, oneLine, print, say } from '../terminal.js'
import { checkInChild, type CheckJob } from './check-process.js'
import { describeGroups } from './report.js'

/**
 * Prints what the code that has just been loaded will do with the wakes under way. It runs beside
 * the new server, so that no dry run can hold a reload up or touch the server's own modules.
 */
export async function checkAfterReload(job: CheckJob, signal: AbortSignal): Promise<void> {
  try {
    const { recordings, cursor } = await connectTo(job.server).recordings()
    if (recordings.length === 0 && !cursor) return
    const report = await checkInChild(job, { output: 'ignore', signal })
    if (report.total === 0) return

    print(`${counted(report.total, 'wake is', 'wakes are')} under way. With the new code:`)
    for (const line of describeGroups(report)) print(line)
    if (!report.passes) say('"agents check" says what to do.')
  } catch (error) {
    if (!signal.aborted)
      say(`warning: the wakes under way were not checked. ${oneLine(messageOf(error))}`)
  }
}
