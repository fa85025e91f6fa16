// Messages from entity to entity, with no HTTP between them.
import { setTimeout as sleep } from 'node:timers/promises'
import { ask, forEach, openCaller, rounded, timed } from '../support/load.js'
import { end, startWakelog } from '../support/processes.js'

const CHAINS = 64
const ENTITIES = 1000

export async function relay() {
  const { url, child } = await startWakelog()
  await forEach(url, ENTITIES, (caller, id) => ask(caller, `/relay/${id}`))
  const caller = await openCaller(url)
  let expected = await ask(caller, '/counter/arrived')
  const arrived = async () =>
    (await caller.call('GET', '/v1/entities/counter/arrived/state?collections=totals')).totals[0]
      .value

  async function run(hops) {
    expected += CHAINS
    await forEach(url, CHAINS, (each, chain) =>
      ask(each, `/relay/${chain}`, { hops, chain, entities: ENTITIES }),
    )
    while ((await arrived()) < expected) await sleep(20)
  }
  await run(500)
  const hops = 2000
  const took = await timed(() => run(hops))
  if ((await arrived()) !== expected) throw new Error('A message arrived twice.')

  caller.close()
  await end(child)
  return {
    [`${CHAINS} chains over ${ENTITIES} entities`]: {
      'a second': rounded((CHAINS * hops * 1000) / took),
    },
  }
}
