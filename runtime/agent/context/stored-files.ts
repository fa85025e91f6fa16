/** What a conversation keeps in object storage: long results, and uploaded attachments. */
import { hasCode, messageOf } from '../../../protocol/errors.js'
import type { InputPart } from '../../../protocol/log/models.js'
import type { Timeline } from '../../../protocol/log/timeline.js'
import { leftOutFile, type Placed } from './conversation.js'
import { modelError } from '../providers/errors.js'
import type { Run } from '../run.js'

export type Offloaded = NonNullable<Timeline['modelMessages']['offloaded']>

/** What the stream keeps of an offloaded result: a reference if it can, or else the text. */
export async function putAway({ session, host }: Run, text: string): Promise<Offloaded> {
  const isLong = text.length > host.limits.inlineLength
  const file = isLong && (await session.saveText(text).catch(() => undefined))
  return file ? { file } : text
}

export async function takeOut(
  session: Run['session'],
  offloaded?: Offloaded,
): Promise<string | undefined> {
  if (typeof offloaded !== 'object') return offloaded
  return (await session.readFile(offloaded.file, 'utf8')) ?? undefined
}

/** The messages, with the data of each attachment that is only referred to. */
export function withFiles(session: Run['session'], messages: Placed[]): Promise<Placed[]> {
  async function load(part: InputPart): Promise<InputPart> {
    if (part.type === 'text' || part.file === undefined) return part
    const data = await session.readFile(part.file, 'base64').catch((error: unknown) => {
      if (hasCode(error, 'INVALID_URL', 'INVALID_VALUE')) return undefined
      if (!hasCode(error, 'STORAGE_FAILED')) throw error
      throw modelError('STORAGE_FAILED', messageOf(error), { retryable: true })
    })
    if (typeof data === 'string') return { ...part, data, file: undefined }
    return leftOutFile(part, 'it is not in the storage')
  }

  return Promise.all(
    messages.map(async (message) =>
      message.role === 'user' && message.content.some((part) => 'file' in part)
        ? { ...message, content: await Promise.all(message.content.map(load)) }
        : message,
    ),
  )
}
