import type { Progress } from '../../runtime/check.js'
import { checkInChild } from '../check/check-process.js'
import { adviceFor, describeGroups } from '../check/report.js'
import { connect, serverOf, type GlobalOptions } from '../connect.js'
import { configRemedy, findConfig } from '../find-config.js'
import { withProgress } from '../progress.js'
import { counted, finish, print, printJson, say } from '../terminal.js'

interface Options extends GlobalOptions {
  type?: string
  json?: boolean
}

export async function run(given: string | undefined, options: Options): Promise<void> {
  const { type, json } = options
  const file = findConfig(given)
  if (!file)
    say(
      `There is no agents.config.ts here, so only the built-in types are checked. ${configRemedy()}`,
    )

  // This fails at once if no server is there. From then on, one that restarts is waited for.
  const client = connect(options)
  await client.access()

  let progress: Progress | undefined
  const onProgress = (now: Progress) => void (progress = now)
  const report = await withProgress(
    () => labelOf(progress),
    checkInChild({ file, server: serverOf(options), type }, { output: 'stderr', onProgress }),
  )
  if (type !== undefined && report.total === 0) await client.type(type)

  if (json) printJson(report)
  else {
    print(`${counted(report.total, 'wake is', 'wakes are')} under way on ${client.baseUrl}.`)
    for (const line of describeGroups(report)) print(line)
    for (const paragraph of adviceFor(report)) say(`\n${paragraph}`)
  }
  if (!report.passes) finish(1)
}

function labelOf(progress?: Progress): string {
  if (!progress) return 'Loading the config'
  const { done, total } = progress
  return `Checking, ${done}${total === undefined ? '' : ` of ${Math.max(done, total)}`}`
}
