import type { Reader } from '../../store/store.js'

type Place = [stream: number, key: string]

/** For each topic, the triggers that may be on it: those in the store, and those put since. */
export class TopicIndex {
  readonly #places = new Map<string, Map<string, Place>>()
  readonly #loaded = new Set<string>()

  constructor(private readonly stored: Pick<Reader, 'subscribers'>) {}

  add(topic: string, stream: number, key: string): void {
    const places = this.#places.get(topic) ?? new Map<string, Place>()
    this.#places.set(topic, places.set(`${stream} ${key}`, [stream, key]))
  }

  async candidates(topic: string): Promise<Iterable<Place>> {
    if (!this.#loaded.has(topic)) {
      for (const { stream, key } of await this.stored.subscribers(topic))
        this.add(topic, stream, key)
      this.#loaded.add(topic)
    }
    return this.#places.get(topic)?.values() ?? []
  }
}
