/**
 * The built-in collections, each with the rules that the engine applies to it. The engine reads the
 * rules and need not know what a collection means. The types of the rows are in timeline.ts.
 */

type Fields = Record<string, unknown>

/** A wake that failed or was cancelled, as it is shown to a row that it left unfinished. */
interface Interruption {
  status: 'failed' | 'cancelled'
  /** Every row that the wake wrote with an event type, in order. */
  written: (type: string) => Fields[]
}

export interface CollectionRules {
  /** Which rows outlive retention: all, the last one, those with no outcome yet, the open ones, or none. */
  retained: 'all' | 'last' | 'queued' | 'open' | 'none'
  /** Whether a fork gets the rows. */
  forked: boolean
  /** Which rows a view keeps: all, the recent ones, or those of the recent wakes. */
  inView: 'all' | 'recent' | 'recentWakes'
  /** Whether `recent` gives the rows a page at a time. If not, they all come with the first page. */
  paged: boolean
  /**
   * The first page also has some older rows. By `key` or `wake_id`: if the wake with that id is on
   * the page, or has not ended. By `status`: if that is `open`.
   */
  pinnedBy?: 'key' | 'wake_id' | 'status'
  /** Whether a change wakes an observer that has not named the collection. */
  wakesObservers: boolean
  /** The fields that end users may see, besides the key. Without it, they see none of its rows. */
  public?: readonly string[]
  /** The fields that close an unfinished row. Inner rows have the lower `order`, and close first. */
  close?: { order: number; fields: (wake: Interruption, key: string) => Fields }
}

/** For rows that say what an entity is now. The user's own collections have these rules too. */
const state: CollectionRules = {
  retained: 'all',
  forked: true,
  inView: 'all',
  paged: false,
  wakesObservers: true,
}

/** For rows that say what has happened, and so grow with every wake. */
const history: CollectionRules = { ...state, retained: 'none', inView: 'recent', paged: true }

/** For rows whose key is the id of a wake. */
const perWake: CollectionRules = { ...history, inView: 'recentWakes', pinnedBy: 'key' }

/** Ordinary wakes write these, so two entities that observed each other would never go idle. */
const quiet = { wakesObservers: false }

const prose = ['run_id', 'step_id', 'status', 'text']

const endWithWake = ({ status }: Interruption) => ({
  status,
  finish_reason: status === 'failed' ? 'error' : 'cancelled',
})

const failToolCall = ({ status }: Interruption) => ({
  status: 'failed',
  error: `Interrupted: the run was ${status}.`,
  stopped: status === 'cancelled' || undefined,
})

const interrupt = () => ({ status: 'interrupted' })

function interruptText({ written }: Interruption, key: string): Fields {
  const deltas = written(collections.textDeltas.type).filter(({ text_id }) => text_id === key)
  return { ...interrupt(), text: deltas.map(({ delta }) => String(delta)).join('') }
}

export const collections = {
  inbox: {
    type: 'message_received',
    ...perWake,
    retained: 'queued',
    public: ['from', 'payload', 'timestamp', 'message_type', 'mode'],
  },
  outcomes: { type: 'outcome', ...perWake, ...quiet, public: ['status', 'text', 'withdrawn'] },
  rewinds: { type: 'wakelog:rewind', ...history, public: ['to', 'through', 'timestamp'] },
  runs: {
    type: 'run',
    ...history,
    // The next run takes its number from the last.
    retained: 'last',
    pinnedBy: 'wake_id',
    public: ['status', 'wake_id', 'run_number', 'retry'],
    close: { order: 5, fields: endWithWake },
  },
  steps: { type: 'step', ...history, close: { order: 4, fields: endWithWake } },
  texts: { type: 'text', ...history, public: prose, close: { order: 2, fields: interruptText } },
  textDeltas: { type: 'text_delta', ...history, ...quiet, public: ['text_id', 'run_id', 'delta'] },
  reasoning: {
    type: 'reasoning',
    ...history,
    public: prose,
    close: { order: 1, fields: interrupt },
  },
  toolCalls: {
    type: 'tool_call',
    ...history,
    public: ['run_id', 'tool_call_id', 'tool_name', 'status', 'background', 'denied', 'stopped'],
    close: { order: 3, fields: failToolCall },
  },
  modelMessages: { type: 'model_message', ...state, ...quiet, paged: true },
  compactions: { type: 'compaction', ...history },
  errors: { type: 'error', ...history },
  runtimeWarnings: { type: 'wakelog:warning', ...history, retained: 'all' },
  wakes: { type: 'wake', ...perWake, ...quiet },
  entityCreated: { type: 'entity_created', ...state, public: ['entity_type', 'timestamp'] },
  entityStopped: { type: 'entity_stopped', ...state, public: ['timestamp'] },
  // A fork has no children, subscriptions or schedules, which this and `manifests` describe.
  childStatus: { type: 'child_status', ...state, ...quiet, forked: false },
  tags: { type: 'tags', ...state, public: ['value'] },
  contextInserted: { type: 'context_inserted', ...state },
  contextRemoved: { type: 'context_removed', ...history },
  manifests: { type: 'manifest', ...state, ...quiet, forked: false },
  requests: {
    type: 'request',
    ...history,
    retained: 'open',
    pinnedBy: 'status',
    public: ['kind', 'payload', 'status', 'answer', 'expires_at'],
  },
} satisfies Record<string, CollectionRules & { type: string }>

type BuiltIn = CollectionRules & { name: keyof typeof collections; type: string }

/** The built-in collections, by their event types. */
export const builtIns: ReadonlyMap<string, BuiltIn> = new Map(
  Object.entries(collections).map(([name, each]) => [each.type, { name, ...each } as BuiltIn]),
)

export function rulesOf(type: string): CollectionRules {
  return builtIns.get(type) ?? state
}
