// What a long past costs.
import { ask, medians, openCaller, percentile, rounded, timed } from '../support/load.js'
import { end, newFolder, startWakelog } from '../support/processes.js'

async function connected(dataDir, work) {
  const { url, child } = await startWakelog({ dataDir })
  const caller = await openCaller(url)
  const result = await work(caller)
  caller.close()
  await end(child, 'SIGTERM')
  return result
}

/** A wake writes three events, so the wakes that are timed are spread over many short entities. */
export async function manyEvents() {
  const dataDir = newFolder()
  const [short, long] = [(round) => `/historian/short-${round % 20}`, () => '/historian/long']
  const wakes = (caller) =>
    [short, long].map((urlOf) => (round) => timed(() => ask(caller, urlOf(round))))

  const warm = await connected(dataDir, async (caller) => {
    for (let round = 0; round < 20; round++) await ask(caller, short(round), { events: 1000 })
    for (let round = 0; round < 1000; round++) await ask(caller, long(), { events: 1000 })
    return medians(1000, wakes(caller))
  })

  // Each cold wake is the entity's first in a new process, whose code has been warmed on another.
  const cold = await medians(
    9,
    [0, 1].map(
      (side) => (round) =>
        connected(dataDir, async (caller) => {
          for (let other = 10; other < 20; other++) await ask(caller, short(other))
          return wakes(caller)[side](round)
        }),
    ),
  )
  return [1000, 1_000_000].map((events, side) => ({
    events,
    'warm wake ms': warm[side],
    'cold wake ms': cold[side],
  }))
}

export function longChat() {
  return connected(newFolder(), async (caller) => {
    async function chat(id, turns) {
      const times = []
      const text = 'This is one question of many. '.repeat(5)
      while (times.length < turns)
        times.push(await timed(() => ask(caller, `/chat/${id}`, { text })))
      return times
    }
    await chat('warm-up', 300)

    const late = (await chat('long', 1050)).slice(950)
    const early = []
    for (let id = 0; id < 10; id++) early.push(...(await chat(id, 15)).slice(5))
    const row = (times) => ({ 'median ms': rounded(percentile(times, 0.5)) })
    return { 'turns 6 to 15': row(early), 'turns 951 to 1,050': row(late) }
  })
}
