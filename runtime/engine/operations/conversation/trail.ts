/** What a stream has recorded since a message arrived, as far as a rewind must know. It only reads. */
import { isFinal } from '../../../../protocol/api/entities.js'
import type { StreamEvent, Tail } from '../../../../protocol/log/events.js'
import { timelineTypes, type Timeline } from '../../../../protocol/log/timeline.js'
import { standBack } from '../../../../support/event-loop.js'
import type { EntityRecord } from '../../../store/records/streams.js'
import type { Reader } from '../../../store/store.js'
import { readPages } from '../../read/log.js'

const EVENTS_PER_READ = 256

type Sender = Pick<Timeline['inbox'], 'from' | 'sentBy'>

export class Trail {
  /** The offset at which the message was taken up. Until it is, the earliest that this can be. */
  start: number
  /** The wakes that have been taken up from the message on, in order. */
  readonly wakes = new Set<string>()
  /** Those of them that are the same sender's, and have failed. */
  readonly failed = new Set<string>()
  /** The message, and the later ones of its sender. */
  readonly sameSender = new Set<string>()
  /** Those of them that are in the mailbox, and have not begun or are to be retried. */
  readonly queued = new Set<string>()
  /** The requests that have been opened since `start`, and are still open. */
  readonly requests = new Set<string>()
  /** The keys of the model's messages that have been added since `start`. */
  readonly added = new Set<string>()
  /** One from before `start` has been changed or deleted, as compaction does. */
  isRewritten = false
  /** An earlier rewind has taken the message out of the conversation. */
  isRewound = false

  private constructor(
    private readonly stream: number,
    readonly id: string,
    readonly sender: Sender,
    /** How far it has read. */
    private offset: number,
  ) {
    this.start = offset
  }

  /** Reads back to the message, and from there to the end. Gives nothing if the log lacks it. */
  static async of(store: Reader, entity: EntityRecord, id: string): Promise<Trail | undefined> {
    const { id: stream, head, trimmedTo = 0 } = entity
    for (let end = head; end > trimmedTo; end -= EVENTS_PER_READ) {
      const from = Math.max(trimmedTo, end - EVENTS_PER_READ)
      let offset = from
      for await (const page of readPages(store, stream, from, end)) {
        const index = page.findIndex(({ type, key }) => type === timelineTypes.inbox && key === id)
        const row = page[index]?.value as Sender | undefined
        if (row) {
          const trail = new Trail(
            stream,
            id,
            { from: row.from, sentBy: row.sentBy },
            offset + index,
          )
          await trail.advance(store, head)
          return trail
        }
        offset += page.length
      }
      await standBack()
    }
    return undefined
  }

  /** A copy for an operation to advance, since that may be rolled back and run again. */
  copy(): Trail {
    const copy = new Trail(this.stream, this.id, this.sender, this.offset)
    return Object.assign(copy, structuredClone(this))
  }

  async advance(store: Reader, head: number, tail?: Tail): Promise<void> {
    for await (const page of readPages(store, this.stream, this.offset, head, tail)) {
      for (const event of page) this.#fold(event, this.offset++)
    }
  }

  #fold({ type, key, value, headers: { operation } }: StreamEvent, offset: number): void {
    switch (type) {
      case timelineTypes.inbox:
        if (value?.from !== this.sender.from || value.sentBy !== this.sender.sentBy) break
        this.sameSender.add(key)
        this.queued.add(key)
        break
      case timelineTypes.outcomes:
        this.#foldOutcome(value as Timeline['outcomes'], operation === 'insert', offset)
        break
      case timelineTypes.requests:
        if (operation === 'insert') this.requests.add(key)
        else if (value?.status !== 'open') this.requests.delete(key)
        break
      case timelineTypes.modelMessages:
        if (operation === 'insert') this.added.add(key)
        else if (!this.added.has(key)) this.isRewritten = true
        else if (!value) this.added.delete(key)
        break
      case timelineTypes.rewinds: {
        const { to } = value as Timeline['rewinds']
        if (this.wakes.size === 0) this.#restart(offset + 1)
        else if (to === this.id || !this.wakes.has(to)) this.isRewound = true
      }
    }
  }

  #foldOutcome(outcome: Timeline['outcomes'], isNew: boolean, offset: number): void {
    const { key, status, withdrawn } = outcome
    if (status === 'queued' && this.sameSender.has(key)) this.queued.add(key)
    else this.queued.delete(key)
    if (withdrawn) return
    if (this.wakes.size === 0) {
      if (key !== this.id) return this.#restart(offset + 1)
      // A wake that ends in its first commit writes its work before its outcome.
      if (!isFinal(status)) this.#restart(offset)
    }
    if (isNew) this.wakes.add(key)
    if (status === 'failed' && this.sameSender.has(key)) this.failed.add(key)
  }

  /** All that has been read so far was the work of earlier wakes. */
  #restart(offset: number): void {
    this.start = offset
    this.requests.clear()
    this.added.clear()
    this.isRewritten = false
  }
}
