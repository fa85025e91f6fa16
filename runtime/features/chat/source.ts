import type { Conversation } from './conversation.js'
import type { Source } from './replies.js'

/** A conversation as it stands, for the functions that turn it into messages. */
export function sourceOf({ sections, collections }: Conversation, mayAnswer: boolean): Source {
  const { outcomes, requests } = collections
  // A steering message that has joined a run has an outcome, and no response.
  const responded = new Set(sections.map((each) => each.kind === 'agent_response' && each.wakeId))
  const wakes = outcomes.toArray.filter(({ key }) => responded.has(key))
  const wakeAt = (place = 0) => wakes.findLast(({ key }) => (outcomes.placeOf(key) ?? 0) < place)
  const withWakes = requests.toArray.map((request) => ({
    ...request,
    wakeId: wakeAt(requests.placeOf(request.key))?.key,
  }))
  return { sections, requests: withWakes, mayAnswer }
}
