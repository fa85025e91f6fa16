import type { Calls } from '../../client/calls.js'
import { hasCode, messageOf, WakelogError } from '../../protocol/errors.js'
import { concurrently } from '../../support/concurrently.js'
import { connect, type GlobalOptions } from '../connect.js'
import { usageError } from '../mistake.js'
import { shellWord } from '../paused.js'
import { withProgress } from '../progress.js'
import { counted, oneLine, plain, print, say } from '../terminal.js'

interface Options extends GlobalOptions {
  type?: string
  accept?: boolean
}

const AT_ONCE = 16

export async function run(url: string | undefined, options: Options): Promise<void> {
  const { type, accept } = options
  if (url !== undefined && type === undefined)
    return print(plain(`Resumed ${(await connect(options).resume(url, { accept })).url}`))
  if (url === undefined && type !== undefined) return resumeAll(type, options)
  throw usageError(
    `Give an entity, or --type for all paused entities of a type${url === undefined ? '' : ', but not both'}.`,
  )
}

async function resumeAll(type: string, { accept, ...options }: Options): Promise<void> {
  const urls = await withProgress('Listing', pausedOfType(connect(options), type))
  if (urls.length === 0) return say(`No entity of the type ${type} is paused.`)

  const client = connect(options, { patient: true })
  let [resumed, failed] = [0, 0]
  async function resume(url: string): Promise<void> {
    try {
      await client.resume(url, { accept })
      resumed++
    } catch (error) {
      // These are not about one entity, so the rest would fail too.
      if (hasCode(error, 'SERVER_UNREACHABLE', 'UNAUTHORIZED', 'FORBIDDEN')) throw error
      failed++
      say(oneLine(`${url} was not resumed: ${messageOf(error)}`))
    }
  }

  try {
    const label = () => `Resuming, ${resumed + failed} of ${urls.length}`
    await withProgress(label, concurrently(urls, { limit: AT_ONCE }, resume))
  } finally {
    print(plain(`Resumed ${counted(resumed, 'entity', 'entities')} of the type ${type}`))
  }
  if (failed > 0)
    throw new WakelogError('INVALID_VALUE', `${failed} of ${urls.length} could not be resumed.`)
  say(`"agents ps --type ${shellWord(type)} --status paused" shows any that pause again.`)
}

/** All are listed before the first is resumed, since a resume moves an entity in the list. */
async function pausedOfType(client: Calls, type: string): Promise<string[]> {
  const urls = new Set<string>()
  let cursor: string | undefined
  do {
    const page = await client.list({ type, status: 'paused', cursor })
    for (const { url } of page.entities) urls.add(url)
    cursor = page.cursor ?? undefined
  } while (cursor)

  if (urls.size === 0) await client.type(type)
  return [...urls]
}
