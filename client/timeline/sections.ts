/** Groups a timeline's entries into sections. */
import { isFinal } from '../../protocol/api/entities.js'
import type { Timeline } from '../../protocol/log/timeline.js'
import { addUsage } from '../../protocol/log/usage.js'
import type { LiveTimeline } from '../typed.js'
import { entriesOf, type Entry } from './entries.js'
import type { ChatState, MessageSection, ResponseSection, Section } from './types.js'

export function sectionsOf(timeline: LiveTimeline, hideInterrupted: boolean): Section[] {
  const entries = entriesOf(timeline).filter((entry) => !(hideInterrupted && isCutOff(entry)))
  const lastEntries = new Map(entries.map((entry) => [entry.wakeId, entry]))
  const isOpenAt = (wakeId: string, place: number) =>
    !isFinal(timeline.outcomes.get(wakeId)?.status ?? 'completed') ||
    (lastEntries.get(wakeId)?.place ?? 0) > place

  const sections: Section[] = []
  const responses = new Map<string, ResponseSection>()
  function responseTo(wakeId: string): ResponseSection {
    const last = sections.at(-1)
    if (last?.kind === 'agent_response' && last.wakeId === wakeId) return last
    const response = newResponse(wakeId, responses.get(wakeId))
    responses.set(wakeId, response)
    sections.push(response)
    return response
  }

  let current: string | undefined
  for (const entry of entries) {
    const { wakeId, place, cause } = entry
    if (cause) sections.push(cause)
    // A steering message that a run took in shares that run's response.
    const isSteer = cause?.kind === 'user_message' && cause.mode === 'steer'
    if (isSteer && current !== undefined && isOpenAt(current, place)) continue

    current = wakeId
    if (!entry.opens) addTo(responseTo(wakeId), entry)
    else if (isWorthShowing(timeline.outcomes.get(wakeId), cause)) responseTo(wakeId)
  }

  for (const [wakeId, response] of responses) conclude(response, timeline.outcomes.get(wakeId))
  for (const { wakeId, retry } of entries) {
    const response = retry && responses.get(wakeId)
    if (response) response.retry = retry
  }
  return sections
}

function isCutOff({ item }: Entry): boolean {
  return item?.status === 'interrupted' && !item.isStopped
}

/** The key of a wake's response, or of its first part if a steering message divides it. */
export function responseKey(wakeId: string): string {
  return `${wakeId}/response`
}

/** What an entity has sent, such as a child's report, is nobody's to take back or to say again. */
export function isFromPerson(section: Section): section is MessageSection {
  return section.kind === 'user_message' && !section.from.startsWith('/')
}

function newResponse(wakeId: string, before?: ResponseSection): ResponseSection {
  const key = before ? `${before.key}+` : responseKey(wakeId)
  const status = 'completed'
  return { kind: 'agent_response', key, wakeId, items: [], warnings: [], status, done: true }
}

/** A wake that ended well with no run has a response only if it replied to a message. */
function isWorthShowing(outcome: Timeline['outcomes'] | undefined, cause: Entry['cause']): boolean {
  if (outcome?.status !== 'completed') return outcome !== undefined
  return cause?.kind === 'user_message' && outcome.result !== undefined
}

function addTo(response: ResponseSection, { item, usage, warning }: Entry): void {
  if (item) response.items.push(item)
  if (warning) response.warnings.push(warning)
  if (usage) response.usage = addUsage(response.usage, usage)
}

/** The last response of a wake carries its outcome. */
function conclude(response: ResponseSection, outcome: Timeline['outcomes'] | undefined): void {
  response.status = outcome?.status ?? 'running'
  response.done = isFinal(response.status)
  response.result = outcome?.result
  if (response.status !== 'failed') return
  response.error = outcome?.error?.message ?? 'It failed.'
  response.warnings = response.warnings.filter((warning) => warning !== response.error)
}

export function stateOf(sections: Section[]): ChatState {
  const statuses = new Set(sections.map((section) => section.kind !== 'wake' && section.status))
  // A steering message counts as running for as long as the wake that took it in.
  if (statuses.has('waiting')) return 'waiting'
  if (statuses.has('running')) return 'working'
  if (statuses.has('queued')) return 'queued'
  const last = sections.at(-1)
  return last?.kind === 'agent_response' && last.status === 'failed' ? 'error' : 'idle'
}
