import { quote, WakelogError } from './errors.js'
import { unknownKey } from '../support/suggest.js'

const KiB = 1024
const MiB = 1024 * KiB

/** Every limit, at its default. The config key `limits` changes them. */
export const defaultLimits = {
  /** A message's payload, or an entity's arguments. */
  messageBytes: 4 * MiB,
  /** A state row, a reply or a step's result. */
  valueBytes: 16 * MiB,
  /** The rows of one entity's own collections, or of one shared state. */
  stateBytes: 1024 * MiB,
  /** Inserts, upserts and deletes in one request that writes shared state. */
  sharedWrites: 1000,
  /** Nesting of arrays and objects. */
  jsonDepth: 100,
  /** Characters in an id, an idempotency key, a message type, a sender, or a tag's key or value. */
  idLength: 256,
  /** Tags on one entity. */
  tags: 100,
  /** Wakes in one mailbox, with the messages that it has accepted for later. */
  mailbox: 100_000,
  /** Payload bytes in one mailbox. */
  mailboxBytes: 256 * MiB,
  /** Generations of children below an entity that has no parent. */
  spawnDepth: 16,
  /** Entities that have not stopped, below an entity that has no parent. */
  descendants: 10_000_000,
  /** Entities, wakes or rows that one commit of a cancel, kill, fork or retention handles. */
  slice: 100,
  /** Generations of forks of a general stream. */
  forkDepth: 256,
  /** Changes merged into one wake. More begin another. */
  changesPerWake: 1000,
  /** Handlers running at once. The rest queue. */
  handlers: 1000,
  /** The heap of each thread that runs handlers. */
  threadBytes: 1024 * MiB,
  /** Tool calls of one reply running at once. */
  parallelTools: 10,
  /** Characters of a tool's result that a model is shown. */
  toolResultLength: 100_000,
  /** How long a call to an MCP server may go with neither a result nor progress. */
  mcpCallMs: 30_000,
  /** How long an MCP server has to start and answer. */
  mcpConnectMs: 60_000,
  /** Sampling requests of one MCP server that are open at once. */
  mcpSamplingDepth: 3,
  /** Characters of an offloaded result that stay in the stream when there is a `storage`. */
  inlineLength: 65_536,
  /** An uploaded file. */
  fileBytes: 32 * MiB,
  /** The files of one subject that are kept in the store, and not in a bucket. */
  subjectFileBytes: 1024 * MiB,
  /** Entities kept in memory between wakes. */
  cacheBytes: 64 * MiB,
  /** Rows of each timeline collection that a handler sees. */
  recentRows: 200,
  /** Bytes of each timeline collection that a handler sees. */
  recentBytes: 8 * MiB,
  /** Events written before a snapshot is worth taking. */
  snapshotBytes: 64 * KiB,
  /** What one observer is sent at a time. A larger transaction still goes whole. */
  observerBytes: 1 * MiB,
  /** Observations on one live connection. */
  observations: 10_000,
  /** Rows in one page of a listing. */
  pageSize: 1000,
  /** How long one HTTP request waits for an outcome. */
  waitMs: 300_000,
  /** How long a waiting handler stays in memory. */
  lingerMs: 1000,
  /** How long a replay waits for plain code to make a recorded call, before the entity pauses. */
  replayMs: 30_000,
  /** Checkpoints in the journal of one wake. */
  checkpoints: 500_000,
  /** How long the clean-ups of a cancelled wake may take. */
  cleanupMs: 600_000,
  /** How long a shutdown waits for steps in progress. */
  shutdownMs: 10_000,
}

/** How long a node or a worker may be silent, unless the config key `leaseMs` says otherwise. */
export const DEFAULT_LEASE_MS = 10_000

/** The limits of a server. */
export type Limits = typeof defaultLimits

export function resolveLimits(given: Partial<Limits> = {}): Limits {
  const problem = unknownKey(given, Object.keys(defaultLimits))
  if (problem) throw new WakelogError('INVALID_CONFIG', `"limits" has an ${problem}`)

  const set = Object.entries<number | undefined>(given).filter(([, value]) => value !== undefined)
  for (const [name, value] of set) {
    const least = name.endsWith('Ms') ? 0 : 1
    if (!Number.isSafeInteger(value) || Number(value) < least) {
      const message = `limits.${name} is ${quote(value)}. Give a whole number, ${least} or more.`
      throw new WakelogError('INVALID_CONFIG', message)
    }
  }
  return { ...defaultLimits, ...Object.fromEntries(set) }
}

export function overLimit(what: string, name: keyof Limits, limits: Limits): WakelogError {
  return new WakelogError(
    name === 'mailbox' || name === 'mailboxBytes' ? 'MAILBOX_FULL' : 'LIMIT_EXCEEDED',
    `${what}: the limit is ${limits[name]}. Stay under it, or raise limits.${name} in the config.`,
  )
}

/** Checks a short text that names something. */
export function checkName(what: string, name: unknown, limits: Limits): string {
  if (typeof name !== 'string' || name === '') {
    throw new WakelogError('INVALID_VALUE', `${what} is ${quote(name)}. Give a non-empty string.`)
  }
  if (name.length > limits.idLength) {
    throw overLimit(`${what} has ${name.length} characters`, 'idLength', limits)
  }
  return name
}

/** Room in a body for what is around its payload, and for JSON's white space and escapes. */
const ENVELOPE_BYTES = 256 * KiB

export function longestBody({ messageBytes }: Limits): number {
  return 2 * messageBytes + ENVELOPE_BYTES
}
