/**
 * A queue of waiters, in a limit's `entries`. Workspaces take turns. Within one, the higher rank goes
 * first, and then the first to come. No call reads more than a few rows, however many wait:
 *
 * - the *turns* are a list of the workspaces;
 * - a workspace has a binary heap of the ranks that are in use, which are seldom more than a few;
 * - a rank has a list of its waiters.
 *
 * Leaving only deletes the waiter's row. `peek` clears away what that leaves, a piece at a time.
 */
import type { Rank, Ticket } from '../../../store/records/limits.js'
import type { LimitRecord } from '../../../store/records/streams.js'
import type { Draft } from '../../write/draft.js'

/** The entity, and the key of its wait. */
interface QueuedWaiter {
  stream: number
  key: string
}

/** The waiter whose turn it is in a queue. */
export interface Head extends QueuedWaiter {
  workspace: string
  rank: Rank
}

/** The items numbered from `first` up to `next`. */
interface List {
  first: number
  next: number
}

interface Rows {
  turns: List
  turn: { workspace: string }
  heap: { size: number }
  node: { rank: Rank }
  /** `size` counts those that have not left. */
  waiters: List & { size: number }
  waiter: QueuedWaiter
}

type Place<Kind extends keyof Rows> = [Kind, ...(string | number | Rank)[]]

export class Queue {
  constructor(
    private readonly draft: Draft,
    private readonly limit: LimitRecord,
    private readonly name: string,
  ) {}

  async join(workspace: string, rank: Rank, waiter: QueuedWaiter): Promise<Ticket> {
    const list = await this.#get(['waiters', workspace, rank])
    if (!list) await this.#addRank(workspace, rank)
    const { first = 0, next = 0, size = 0 } = list ?? {}
    this.#set(['waiters', workspace, rank], { first, next: next + 1, size: size + 1 })
    this.#set(['waiter', workspace, rank, next], waiter)
    return { rank, number: next }
  }

  async leave(workspace: string, { rank, number }: Ticket): Promise<void> {
    const list = await this.#need(['waiters', workspace, rank])
    const first = number === list.first ? number + 1 : list.first
    this.#set(['waiters', workspace, rank], { ...list, first, size: list.size - 1 })
    this.#set(['waiter', workspace, rank, number], undefined)
  }

  /** Gives whose turn it is, or `again` once it has cleared something away. */
  async peek(): Promise<Head | 'again' | undefined> {
    const turns = await this.#get(['turns'])
    if (!turns) return undefined
    const { workspace } = await this.#need(['turn', turns.first])
    const { rank } = await this.#need(['node', workspace, 0])
    const list = await this.#need(['waiters', workspace, rank])
    if (list.size === 0) {
      await this.#dropFirstRank(workspace, rank)
      return 'again'
    }
    const waiter = await this.#get(['waiter', workspace, rank, list.first])
    if (!waiter) this.#set(['waiters', workspace, rank], { ...list, first: list.first + 1 })
    return waiter ? { ...waiter, workspace, rank } : 'again'
  }

  /** Sends the workspace whose turn it was to the back. */
  async endTurn(): Promise<void> {
    const { first, next } = await this.#need(['turns'])
    if (next - first > 1) await this.#addTurn(await this.#takeTurn())
  }

  async #addTurn(workspace: string): Promise<void> {
    const { first = 0, next = 0 } = (await this.#get(['turns'])) ?? {}
    this.#set(['turn', next], { workspace })
    this.#set(['turns'], { first, next: next + 1 })
  }

  async #takeTurn(): Promise<string> {
    const { first, next } = await this.#need(['turns'])
    const { workspace } = await this.#need(['turn', first])
    this.#set(['turn', first], undefined)
    this.#set(['turns'], first + 1 < next ? { first: first + 1, next } : undefined)
    return workspace
  }

  async #addRank(workspace: string, rank: Rank): Promise<void> {
    let index = (await this.#get(['heap', workspace]))?.size ?? 0
    if (index === 0) await this.#addTurn(workspace)
    this.#set(['heap', workspace], { size: index + 1 })
    while (index > 0) {
      const above = (index - 1) >> 1
      const parent = await this.#need(['node', workspace, above])
      if (!isHigher(rank, parent.rank)) break
      this.#set(['node', workspace, index], parent)
      index = above
    }
    this.#set(['node', workspace, index], { rank })
  }

  async #dropFirstRank(workspace: string, rank: Rank): Promise<void> {
    const size = (await this.#need(['heap', workspace])).size - 1
    const last = await this.#need(['node', workspace, size])
    this.#set(['waiters', workspace, rank], undefined)
    this.#set(['node', workspace, size], undefined)
    this.#set(['heap', workspace], size > 0 ? { size } : undefined)
    if (size === 0) return void (await this.#takeTurn())

    let index = 0
    for (let left = 1; left < size; left = 2 * index + 1) {
      const one = await this.#need(['node', workspace, left])
      const other = left + 1 < size ? await this.#need(['node', workspace, left + 1]) : one
      const child = isHigher(other.rank, one.rank) ? other : one
      if (!isHigher(child.rank, last.rank)) break
      this.#set(['node', workspace, index], child)
      index = child === one ? left : left + 1
    }
    this.#set(['node', workspace, index], last)
  }

  async #get<Kind extends keyof Rows>(place: Place<Kind>): Promise<Rows[Kind] | undefined> {
    return (await this.draft.get('entries', this.limit, this.#key(place))) as Rows[Kind] | undefined
  }

  async #need<Kind extends keyof Rows>(place: Place<Kind>): Promise<Rows[Kind]> {
    const row = await this.#get(place)
    if (!row) throw new Error(`${this.limit.path} lacks the row ${this.#key(place)}`)
    return row
  }

  #set<Kind extends keyof Rows>(place: Place<Kind>, row: Rows[Kind] | undefined): void {
    if (row) this.draft.put('entries', this.limit, this.#key(place), row)
    else this.draft.delete('entries', this.limit, this.#key(place))
  }

  #key(place: Place<keyof Rows>): string {
    return JSON.stringify([this.name, ...place])
  }
}

export function isHigher(one: Rank, other: Rank): boolean {
  return one[0] === other[0] ? one[1] > other[1] : one[0] > other[0]
}
