import { WakelogError } from '../../protocol/errors.js'
import { parseEntityUrl } from '../../protocol/api/urls.js'
import { connect, type GlobalOptions } from '../connect.js'
import { noticeOf } from '../paused.js'
import { plain, print, say } from '../terminal.js'
import { printOutcome } from './send.js'

export async function cancel(url: string, options: GlobalOptions): Promise<void> {
  const client = connect(options)
  const { cancelled } = await client.cancel(url)
  for (const each of cancelled) print(plain(`Cancelled the work of ${each}`))
  if (cancelled.length === 0) say('Nothing was at work.')
  // A token may be allowed to cancel, and not to read.
  const entity = await client.get(url).catch(() => undefined)
  if (entity?.status === 'paused') say(noticeOf(entity))
}

export async function pause(url: string, options: GlobalOptions): Promise<void> {
  print(plain(`Paused ${(await connect(options).pause(url)).url}`))
}

export async function kill(
  url: string,
  options: GlobalOptions & { purge?: boolean },
): Promise<void> {
  const client = connect(options)
  await client.kill(url, { purge: options.purge })
  const { status = 'stopped' } = (await client.get(url).catch(() => undefined)) ?? {}
  const [name, done] = [parseEntityUrl(url).url, options.purge ? 'Purged' : 'Stopped']
  if (status === 'stopped') print(plain(`${done} ${name}`))
  else print(plain(`Killed ${name}. It is ${done.toLowerCase()} once its clean-ups have ended.`))
}

export async function retry(
  url: string,
  given: string | undefined,
  options: GlobalOptions & { wait?: boolean },
): Promise<void> {
  const { id } = await connect(options).retry(url, { id: given })
  if (options.wait) await printOutcome(url, id, options)
  else print(plain(id))
}

export async function fork(
  url: string,
  target: string | undefined,
  options: GlobalOptions & { at?: string },
): Promise<void> {
  const named = target?.includes('/') ? parseEntityUrl(target) : undefined
  const { type } = parseEntityUrl(url)
  if (named && named.type !== type) {
    throw new WakelogError('INVALID_URL', `A fork keeps its type. Write /${type}/${named.id}.`)
  }
  const forked = await connect(options).fork(url, { id: named?.id ?? target, message: options.at })
  print(plain(forked.url))
}
