// @module-tag slow
import { expect, test } from 'vitest'
import { startMistakes } from '../support/mistakes.js'
import { newDatabase } from '../support/postgres.js'

const spawn = { spawn: true }
const patiently = { timeout: 120_000 }

test.each([
  ['a step', 'freeze', 5],
  ['a step that waits for a permit before each try, and', 'freeze-limited', 5],
  // The first node freezes before it has stored its claim, so that time is not counted.
  ['a handler, before its first commit,', 'freeze-at-once', 7],
])(
  '%s that freezes each node in turn is parked, and the wake beside it is not',
  async (_, type, most) => {
    const { client, notes } = await startMistakes(3, { DATABASE_URL: newDatabase() })
    const beside = await Promise.all(
      [...'abc'].map((id) => client.send(`/hang/${id}`, null, spawn)),
    )
    const { id } = await client.send(`/${type}/a`, 3000, spawn)

    expect((await client.outcome(`/${type}/a`, id)).error).toEqual({
      code: 'WAKE_PARKED',
      message: expect.stringContaining('A node died or froze 5 times'),
    })
    expect(notes('block').length).toBeLessThanOrEqual(most)
    for (const [index, { id }] of beside.entries())
      expect((await client.outcome(`/hang/${'abc'[index]}`, id, { timeout: 0 })).status).toBe(
        'running',
      )
  },
)

test('an operator who keeps killing the node that has a wake does not park it', async () => {
  const { server, client, notes } = await startMistakes(1, { DATABASE_URL: newDatabase() })
  // The marker of a node that chose its own port has another name after a restart.
  await server.crash()
  const { id } = await client.send('/hang/a', null, spawn)
  for (let kills = 0; kills < 7; kills++) {
    await expect.poll(() => notes('hang'), patiently).toHaveLength(kills + 1)
    await server.crash()
  }
  await expect.poll(() => notes('hang'), patiently).toHaveLength(8)
  expect((await client.outcome('/hang/a', id, { timeout: 0 })).status).toBe('running')
})
