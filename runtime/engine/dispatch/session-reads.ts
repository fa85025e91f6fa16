import type { Logger } from '../../../support/logger.js'
import { clone } from '../../../support/json.js'
import type { Tags } from '../../../protocol/api/entities.js'
import type { FileStore } from '../../../protocol/api/files.js'
import { parseEntityUrl } from '../../../protocol/api/urls.js'
import { messageOf } from '../../../protocol/errors.js'
import type { Appends } from '../../../protocol/log/appends.js'
import type { StreamEvent, Tail } from '../../../protocol/log/events.js'
import type { View } from '../../../protocol/log/view.js'
import type { Claim, Handlers, Member, StreamSnapshot } from '../../../protocol/work/claims.js'
import type { Child } from '../../../protocol/work/commits.js'
import type { Reader } from '../../store/store.js'
import { currentView } from '../operations/current-view.js'
import type { Claimed } from '../operations/mailbox/claims.js'
import { readEvents } from '../read/log.js'
import type { Views } from '../read/views.js'
import type { Speculation } from './inline.js'

export interface ReadDeps {
  store: Reader
  views: Views
  handlers: Pick<Handlers, 'checkArgs' | 'checkMessage'>
  logger: Logger
  files?: FileStore
  /** Reads a general stream for a handler. */
  readStream: (workspace: string, path: string, offset: string) => Promise<Appends>
}

/** The half of a session that commits nothing: reads and files, within the entity's workspace. */
export class SessionReads {
  readonly claim: Claim
  /** The entity's events in the batch of the claim, or of the latest commit. */
  protected tail: Tail
  /** Where each stream ended when the handler first read its rows. */
  protected readonly firstRead = new Map<string, number>()
  #readTo: number

  constructor(
    protected readonly claimed: Claimed,
    readonly view: View,
    readonly speculation: Speculation,
    private readonly reads: ReadDeps,
  ) {
    this.claim = claimed.claim
    this.tail = claimed.tail
    this.#readTo = view.offset
  }

  durable(): Promise<void> {
    return this.speculation.persist(async () => {})
  }

  read(offset: number): Promise<StreamEvent[]> {
    const from = this.#readTo
    this.#readTo = offset
    return this.#events(from, offset)
  }

  async history(
    before: number,
    limit: number,
  ): Promise<{ events: StreamEvent[]; before?: number }> {
    const record = await this.#fromStore((store) => store.stream(this.claimed.token.stream))
    const floor = (record?.kind === 'entity' && record.trimmedTo) || 0
    const from = Math.max(floor, before - limit)
    const events = await this.#events(from, before)
    return { events: clone(events), before: from > floor ? from : undefined }
  }

  async look(path: string, { rows = true } = {}): Promise<StreamSnapshot | undefined> {
    const found = await this.speculation.read(async (draft) => {
      const record = await draft.streamAt({ workspace: this.claim.workspace, path })
      if (!record) return undefined
      const collections = rows
        ? (await currentView(draft, record, this.reads.views)).lend()
        : new Map<string, never>()
      if (record.kind !== 'entity') return { offset: record.head, collections }
      const { status, parent } = record
      return { offset: record.head, collections, entity: { status, parent } }
    })
    if (rows && !this.firstRead.has(path)) this.firstRead.set(path, found?.offset ?? 0)
    return found
  }

  async members(tags: Tags): Promise<Member[]> {
    const filter = { workspace: this.claim.workspace, tags, limit: Number.MAX_SAFE_INTEGER }
    // The change that caused this wake may be in a batch that is still open.
    await this.durable()
    return (await this.#fromStore((store) => store.entities(filter)))
      .filter(({ stopped }) => !stopped)
      .sort((a, b) => a.id - b.id)
      .map(({ path, type, status, tags }) => ({ key: path, url: path, type, status, tags }))
  }

  async readStream(path: string, offset: string): Promise<Appends> {
    await this.durable()
    return this.#fromStore(() => this.reads.readStream(this.claim.workspace, path, offset))
  }

  /** The text is finished work, so if the file store fails, it stays in the stream instead. */
  async saveText(text: string): Promise<string | undefined> {
    const { files, logger } = this.reads
    const { workspace, url } = this.claim
    try {
      const file = { bytes: new TextEncoder().encode(text), mimeType: 'text/plain; charset=utf-8' }
      return await files?.save(workspace, url, file)
    } catch (error) {
      logger.warn({ entity: url }, `A long result stays in the stream. ${messageOf(error)}`)
      return undefined
    }
  }

  /** Gives text, which a worker's connection can carry too. */
  async readFile(reference: string, encoding: 'utf8' | 'base64'): Promise<string | undefined> {
    const file = await this.reads.files?.read(this.claim.workspace, reference)
    return file && Buffer.from(file.bytes).toString(encoding)
  }

  async checkChild({ url, args, message }: Child): Promise<string | undefined> {
    const { handlers } = this.reads
    const type = { workspace: this.claim.workspace, type: parseEntityUrl(url).type }
    await handlers.checkArgs(type, args)
    return message && handlers.checkMessage(type, message.type, message.payload)
  }

  #events(from: number, to: number): Promise<StreamEvent[]> {
    const { stream } = this.claimed.token
    return this.#fromStore((store) => readEvents(store, stream, from, to, this.tail))
  }

  #fromStore<Value>(read: (store: Reader) => Promise<Value>): Promise<Value> {
    return this.speculation.retryWhileStoreIsDown(() => read(this.reads.store))
  }
}
