/** Who is using a client just now, as far as the page and the server can tell. */
import type { Transport } from '../../client/transport.js'
import type { Access } from '../../protocol/api/access.js'
import { hasCode } from '../../protocol/errors.js'
import { anybody, claimOf, verdictOf, type Author, type Verdict } from './author.js'
import type { OutboxStorage } from './storage.js'

type Credentials = Record<string, string>

export class Caller {
  /** It is absent until the token has been read. */
  author?: Author

  constructor(
    private readonly transport: Transport,
    private readonly storage: OutboxStorage,
    private readonly onChange: () => void,
  ) {}

  /** Reads the token, which needs no server. */
  async identify(): Promise<{ credentials: Credentials; author: Author }> {
    const credentials = await this.transport.credentials()
    // A named user has a part of the storage to themselves.
    const claim = this.transport.options.outbox?.user === undefined ? claimOf(credentials) : 'named'
    if (claim !== this.author?.claim) {
      this.author = { claim, ...(claim === '' && this.storage.wasOpen && anybody) }
      this.onChange()
    }
    return { credentials, author: this.author }
  }

  /** Also asks the server whose token, or cookie, it is. */
  async verify(signal?: AbortSignal): Promise<{ credentials: Credentials; author: Author }> {
    const { credentials, author: claimed } = await this.identify()
    const verdict = await this.#ask(credentials, signal)
    const author = { claim: claimed.claim, ...verdict }
    if (author.claim === '') this.storage.wasOpen = verdict === anybody
    if (author.claim === this.author?.claim) {
      this.author = author
      this.onChange()
    }
    return { credentials, author }
  }

  /** What the server says of an earlier token, if it still takes that. */
  async whoHad(credentials: Credentials | undefined): Promise<Verdict | undefined> {
    try {
      return credentials && (await this.#ask(credentials))
    } catch (error) {
      if (hasCode(error, 'UNAUTHORIZED')) return undefined
      throw error
    }
  }

  async #ask(credentials: Credentials, signal?: AbortSignal): Promise<Verdict> {
    const call = { credentials, signal, once: true }
    return verdictOf(await this.transport.json<Access>('/v1/access', call))
  }
}
