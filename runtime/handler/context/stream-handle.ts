import { messagesOf } from '../../../protocol/log/appends.js'
import type { Json } from '../../../support/json.js'
import type { Session } from '../../../protocol/work/claims.js'
import type { Notes } from '../journal/notes.js'

/** A general stream, as `ctx.observe(stream(path))` gives it. */
export interface StreamHandle<Message = Json | Uint8Array> {
  readonly path: string
  /**
   * One page, from the start or after an offset that an earlier read gave. A message is a value of a
   * JSON stream, or one append of another: a string if it is text, and bytes if not.
   */
  read(offset?: string): Promise<{
    messages: Message[]
    offset: string
    upToDate: boolean
    /** Nothing will ever follow. */
    closed: boolean
  }>
}

export function streamHandle(
  path: string,
  session: Pick<Session, 'readStream'>,
  notes: Notes,
): StreamHandle {
  return {
    path,
    async read(after = '-1') {
      const page = await notes.find(`stream:${path}`, () => session.readStream(path, after))
      const { contents, offset, upToDate, closed } = page
      return { messages: contents.flatMap(messagesOf), offset, upToDate, closed }
    },
  }
}
