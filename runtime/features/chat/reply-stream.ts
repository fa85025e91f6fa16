/** Follows a reply, and sends it as the AI SDK's UI message stream. */
import type { ResponseSection } from '../../../client/timeline/types.js'
import { isFinal } from '../../../protocol/api/entities.js'
import { WakelogError } from '../../../protocol/errors.js'
import { responseKey } from '../../../client/timeline/sections.js'
import type { RouteContext } from '../../http/input.js'
import type { LongPolls } from '../../http/long-polls.js'
import { bodyOf, type Pieces } from '../../http/outbox.js'
import { QUIET_MS } from '../../http/streams.js'
import { Chunker } from './chunks.js'
import type { Conversation } from './conversation.js'
import { awaitsPage, partsOf, responsesTo, type Keyed, type Source } from './replies.js'
import { sourceOf } from './source.js'
import { isTextPart, type Chunk, type UiMessage } from './ui-messages.js'

export interface Reply {
  conversation: Conversation
  mayAnswer: boolean
  wakeId: string
  /** The message as the page has it, if the stream goes on with that. */
  posted?: UiMessage
  /** Later wakes that belong to the same message. It gives nothing while one is still to come. */
  sequels?: (source: Source) => string[] | undefined
  /** Ends an earlier wake that waits for the page, and so holds this one up. Says whether it could. */
  displace?: (wakeId: string) => Promise<boolean>
  /** Text that is streaming now was cut off with the last process, unless it grows. */
  mayBeCutOff?: boolean
}

const headers = {
  'Content-Type': 'text/event-stream',
  'Cache-Control': 'no-store, no-transform',
  'X-Accel-Buffering': 'no',
  'X-Vercel-AI-UI-Message-Stream': 'v1',
}

export function streamReply(c: RouteContext, reply: Reply, longPolls: LongPolls): Response {
  const disconnected = new AbortController()
  const { conversation, wakeId, posted } = reply
  const read = () => sourceOf(conversation, reply.mayAnswer)
  const chunker = new Chunker()
  if (posted) chunker.assume(partsOf(read(), wakeId), posted.parts)
  const suspects = new Set(reply.mayBeCutOff ? partsOf(read(), wakeId).map(markOf) : [])

  /** It reads on only when the connection has taken the last piece, so a slow page costs little. */
  async function* events(): Pieces {
    let chunks: Chunk[] = [{ type: 'start', messageId: posted?.id ?? responseKey(wakeId) }]
    while (!disconnected.signal.aborted) {
      const source = read()
      const sequels = reply.sequels ? reply.sequels(source) : []
      const wakes = [wakeId, ...(sequels ?? [])]
      const parts = wakes.flatMap((id) => partsOf(source, id))
      chunks.push(...chunker.next(parts.filter((each) => !isStale(each, suspects))))

      const last = wakes.at(-1) ?? wakeId
      const isOver = sequels !== undefined && isFinal(statusOf(conversation, last))
      const waiting = wakeAwaitingPage(source)
      const isHeldUp = waiting !== undefined && !wakes.includes(waiting)
      if (!isOver && isHeldUp && reply.displace) {
        const isDisplaced = await reply.displace(waiting)
        await conversation.advance()
        if (isDisplaced || wakeAwaitingPage(read()) !== waiting) continue
      }
      if (isOver || waiting !== undefined) {
        const paused = isHeldUp && reply.displace ? HELD_UP : PAUSED
        const ending = isOver ? endingOf(responsesTo(source.sections, last).at(-1)) : paused
        yield Buffer.from(`${toEvents([...chunks, ending])}data: [DONE]\n\n`)
        return
      }

      // A comment keeps proxies from closing a quiet connection.
      yield Buffer.from(toEvents(chunks) || ':\n\n')
      chunks = []
      const quietMs = Math.min(QUIET_MS, c.get('expiresInMs')())
      await longPolls.during(quietMs, disconnected.signal, (signal) => conversation.advance(signal))
      longPolls.checkOpen()
      await c.get('confirm')()
    }
  }
  return c.body(
    bodyOf(brokenOnError(c, events()), () => disconnected.abort()),
    200,
    headers,
  )
}

/** A stream that only ended would look like a whole reply. One that breaks can be resumed. */
async function* brokenOnError(c: RouteContext, pieces: Pieces): Pieces {
  try {
    yield* pieces
  } catch (error) {
    // Node's adapter prints what a body throws, and a shutdown or an expired token is no fault.
    const { outgoing } = (c.env ?? {}) as { outgoing?: { destroy(): void } }
    if (!(error instanceof WakelogError && outgoing)) throw error
    outgoing.destroy()
  }
}

const HELD_UP = {
  type: 'error',
  errorText:
    'The message is stored, and waits for an earlier call that the page must answer. Reload it.',
}
const PAUSED = { type: 'finish', finishReason: 'tool-calls' }

function endingOf(response: ResponseSection | undefined): Chunk {
  if (response?.status === 'failed') return { type: 'error', errorText: response.error }
  return { type: 'finish', finishReason: response?.status === 'cancelled' ? 'other' : 'stop' }
}

function statusOf({ collections }: Conversation, wakeId: string) {
  return collections.outcomes.get(wakeId)?.status ?? 'queued'
}

/** The wake that can do nothing more until the page answers one of its calls. */
function wakeAwaitingPage(source: Source): string | undefined {
  const waiting = source.sections.findLast(
    (each) => each.kind === 'agent_response' && each.status === 'waiting',
  ) as ResponseSection | undefined
  return waiting && partsOf(source, waiting.wakeId).some(awaitsPage) ? waiting.wakeId : undefined
}

const markOf = ({ key, part }: Keyed) => (isTextPart(part) ? `${key} ${part.text.length}` : key)

function isStale(keyed: Keyed, suspects: Set<string>): boolean {
  const { part } = keyed
  return isTextPart(part) && part.state === 'streaming' && suspects.has(markOf(keyed))
}

function toEvents(chunks: Chunk[]): string {
  return chunks.map((chunk) => `data: ${JSON.stringify(chunk)}\n\n`).join('')
}
