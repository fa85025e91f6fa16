/** The client's methods for stepping in: control, requests, schedules, tags and subscriptions. */
import type { EntityInfo, Outcome } from '../protocol/api/entities.js'
import type { FailurePage, FailureQuery } from '../protocol/api/failures.js'
import type { Queued } from '../protocol/api/queue.js'
import type { RecordingPage } from '../protocol/api/recordings.js'
import type { Answer, RequestInfo, RequestStatus } from '../protocol/api/requests.js'
import type { Schedule, ScheduleInfo, SchedulePage, When } from '../protocol/api/schedules.js'
import type { WakeSteps } from '../protocol/api/steps.js'
import type { WakeCondition } from '../protocol/api/conditions.js'
import { entityRoute } from '../protocol/api/urls.js'
import type { Call, Transport } from './transport.js'

export interface Controls {
  /**
   * Ends the current wake of an entity and of its descendants. Queued messages remain. With an `id`,
   * it does so only if that wake is the current one, and withdraws the steering messages that wait for it.
   */
  cancel(url: string, options?: { id?: string }): Promise<{ cancelled: string[] }>
  /** Takes back a message that has not begun. Its outcome is then `cancelled`. */
  withdraw(url: string, id: string): Promise<Outcome>
  /** Takes the conversation back to before a message. State and outside effects are not undone. */
  rewind(url: string, options: { to: string }): Promise<EntityInfo>
  /** Messages queue, and a handler at work stops before its next step. */
  pause(url: string): Promise<EntityInfo>
  /** With `accept`, the current wake goes on even though its replay differs from its journal. */
  resume(url: string, options?: { accept?: boolean }): Promise<EntityInfo>
  /** Queues a failed wake again, by default the last. Only what failed in it runs again. */
  retry(url: string, options?: { id?: string }): Promise<{ id: string }>
  /** One page of the failed wakes that have been neither retried nor dismissed, newest first. */
  failures(query?: FailureQuery): Promise<FailurePage>
  /** Takes a failed wake off that list. It can still be retried. */
  dismiss(url: string, id: string): Promise<void>
  /** The times of the `ctx.step`s that a wake has ended. */
  steps(url: string, id: string): Promise<WakeSteps>
  /** Copies an entity as it stood after a message, by default the last, to a new id. */
  fork(url: string, options?: { id?: string; message?: string }): Promise<EntityInfo>
  /** How many of the workspace's entities have work and wait to run, by type and reason. */
  queue(): Promise<Queued[]>
  /** @internal One page of the wakes that are under way, for a dry run. */
  recordings(query?: { cursor?: string; type?: string }): Promise<RecordingPage>

  /** The open requests, or those with another status. Those of an entity include its descendants'. */
  requests(query?: { entity?: string; status?: RequestStatus | 'all' }): Promise<RequestInfo[]>
  /** The first answer counts. */
  answer(id: string, answer: Answer): Promise<RequestInfo>

  /** The schedules of one entity or of all, soonest first. */
  schedules(url?: string): Promise<ScheduleInfo[]>
  /** One page of all entities' schedules. */
  schedulePage(query?: { cursor?: string; limit?: number }): Promise<SchedulePage>
  /** With `send` it sends the payload as a message. Otherwise it wakes the entity. */
  schedule(
    url: string,
    id: string,
    schedule: When & { payload?: unknown; send?: Schedule['send'] },
  ): Promise<void>
  unschedule(url: string, id: string): Promise<void>

  /** Sets the tag `title`, which lists show. An empty title removes it. */
  setTitle(url: string, title: string): Promise<EntityInfo>
  setTag(url: string, key: string, value: string): Promise<EntityInfo>
  removeTag(url: string, key: string): Promise<EntityInfo>
  /** Has one entity woken by another. */
  subscribe(url: string, source: string, condition: WakeCondition): Promise<void>
}

export function createControls(transport: Transport): Controls {
  async function call<Value>(method: Call['method'], url: string, path: string[], rest?: Call) {
    const route = [entityRoute(url), ...path.map(encodeURIComponent)].join('/')
    return transport.json<Value>(route, { method, ...rest })
  }

  async function allPages<Name extends string, Row>(
    path: string,
    name: Name,
    query?: Call['query'],
  ) {
    type Page = Record<Name, Row[]> & { cursor?: string | null }
    const all: Row[] = []
    let cursor: string | undefined
    do {
      const page = await transport.json<Page>(path, { query: { ...query, cursor } })
      all.push(...page[name])
      cursor = page.cursor ?? undefined
    } while (cursor)
    return all
  }

  return {
    // Not idempotent: a repeat would cancel the next wake, retry again, or find the id taken.
    cancel: (url, { id } = {}) => call('POST', url, ['cancel'], { query: { id }, once: !id }),
    retry: (url, body = {}) => call('POST', url, ['retry'], { body, once: true }),
    fork: (url, body = {}) => call('POST', url, ['fork'], { body, once: true }),
    withdraw: (url, id) => call('DELETE', url, ['messages', id]),
    rewind: (url, body) => call('POST', url, ['rewind'], { body }),
    failures: (query) => transport.json('/v1/failures', { query: { ...query } }),
    dismiss: async (url, id) => void (await call('DELETE', url, ['failures', id])),
    steps: (url, id) => call('GET', url, ['messages', id, 'steps']),
    pause: (url) => call('POST', url, ['pause']),
    resume: (url, options) => call('POST', url, ['resume'], { body: { accept: options?.accept } }),
    queue: async () => (await transport.json<{ queued: Queued[] }>('/v1/queue')).queued,
    recordings: (query) => transport.json('/v1/recordings', { query }),

    requests: (query = {}) => allPages('/v1/requests', 'requests', query),
    answer: (id, body) =>
      transport.json(`/v1/requests/${encodeURIComponent(id)}`, { method: 'POST', body }),

    schedules: async (url) =>
      allPages(`${url === undefined ? '/v1' : entityRoute(url)}/schedules`, 'schedules'),
    schedulePage: (query) => transport.json('/v1/schedules', { query }),
    schedule: async (url, id, body) => void (await call('PUT', url, ['schedules', id], { body })),
    unschedule: async (url, id) => void (await call('DELETE', url, ['schedules', id])),

    setTitle: (url, title) => call('PUT', url, ['title'], { body: { title } }),
    setTag: (url, key, value) => call('PUT', url, ['tags', key], { body: { value } }),
    removeTag: (url, key) => call('DELETE', url, ['tags', key]),
    subscribe: async (url, source, condition) =>
      void (await call('POST', url, ['subscriptions'], { body: { source, condition } })),
  }
}
