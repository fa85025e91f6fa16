/** Telling a person that an entity is paused, and what to do about it. */
import type { Calls } from '../client/calls.js'
import type { EntityInfo } from '../protocol/api/entities.js'
import { oneLine } from './terminal.js'

const FIRST_LOOK_MS = 300
const LOOK_MS = 2000
/** Of an entity's paused children, only so many are mentioned. */
const MOST_CHILDREN = 3

/** Why an entity is paused and what to do, as escaped text. `hasShown` tells of a known message. */
export function noticeOf(entity: EntityInfo, hasShown?: Listener['hasShown']): string {
  const { url, pausedBy } = entity
  if (!pausedBy) return `${oneLine(url)} is paused. ${wayOut(entity)}`
  const why = hasShown?.(pausedBy.message) ? wayOut(entity) : explain(entity)
  return `${oneLine(`${url} is paused (${pausedBy.code})`)}. ${why}`
}

/** The runtime's message, and the commands unless that names them. */
export function explain(entity: EntityInfo): string {
  const message = oneLine(entity.pausedBy?.message ?? '')
  return message.includes('"agents resume') ? message : `${message} ${wayOut(entity)}`.trim()
}

function wayOut({ url, pausedBy }: EntityInfo): string {
  const name = shellWord(url)
  if (!pausedBy || pausedBy.code === 'CANCELLED') return `"agents resume ${name}" lets it go on.`
  const accept = pausedBy.code === 'REPLAY_DIVERGED' ? ', with --accept if the code is to stay' : ''
  return `Run "agents resume ${name}"${accept}, or give the wake up with "agents cancel ${name}".`
}

/** An id may hold any character, and a command is there to be pasted. */
export function shellWord(text: string): string {
  const word = oneLine(text)
  return /^[\w/.:@=+-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`
}

interface Listener {
  /** Gets escaped text. */
  onNotice: (notice: string) => void
  /** Whether the person has been shown this message already, as in a timeline. */
  hasShown?: (message: string) => boolean
}

/**
 * Gives one notice for each pause of an entity, or of a child that it may be waiting for, until the
 * function that it returns is called. A pause is no event of the entity's stream, so this polls.
 */
export function watchPauses(client: Calls, url: string, listener: Listener): () => void {
  let told = new Set<string>()
  let isStopped = false
  let timer = setTimeout(() => void look(), FIRST_LOOK_MS).unref()

  async function look(): Promise<void> {
    // The server may be away, or the token may not read. The command's own calls say what matters.
    const paused = await pausedAt(client, url).catch(() => undefined)
    if (isStopped) return
    timer = setTimeout(() => void look(), LOOK_MS).unref()
    if (!paused) return

    const keyOf = (entity: EntityInfo) => `${entity.url} ${entity.pausedBy?.message}`
    for (const entity of paused)
      if (!told.has(keyOf(entity))) listener.onNotice(noticeOf(entity, listener.hasShown))
    told = new Set(paused.map(keyOf))
  }

  return () => {
    isStopped = true
    clearTimeout(timer)
  }
}

async function pausedAt(client: Calls, url: string): Promise<EntityInfo[]> {
  const entity = await client.get(url)
  if (entity.status === 'paused') return [entity]
  if (entity.status !== 'waiting' && entity.status !== 'running') return []
  const query = { parent: entity.url, status: 'paused', limit: MOST_CHILDREN } as const
  return (await client.list(query)).entities
}
