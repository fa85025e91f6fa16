import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { createAgentsClient } from 'wakelog'
import { scratchFolder } from '../support/folders.js'
import { fixture, startProcess } from '../support/processes.js'
import { sized } from '../support/sizes.js'

async function start() {
  const NOTES = join(scratchFolder(), 'notes')
  writeFileSync(NOTES, '')
  const server = await startProcess(fixture('family.config.ts'), { env: { NOTES } })
  const notes = () => readFileSync(NOTES, 'utf8').split('\n').filter(Boolean)
  return { server, notes, client: createAgentsClient({ baseUrl: server.url }) }
}

test('a parent awaits many children through SIGKILLs, and no finished step runs again', async () => {
  const total = sized(200, 1000)
  const { server, notes, client } = await start()
  const { id } = await client.send('/parent/a', total, { spawn: true })
  const moments = sized([0, 1, 5], [0, 1, 3, 5, 7]).map((tenths) =>
    Math.floor(((tenths + Math.random() * Math.sign(tenths)) * total) / 10),
  )
  for (const moment of moments) {
    await expect
      .poll(() => notes().filter((line) => line.startsWith('ran')).length)
      .toBeGreaterThanOrEqual(moment)
    await server.crash()
  }

  expect(await client.outcome('/parent/a', id), `killed at ${moments}`).toMatchObject({
    result: (total * (total - 1)) / 2,
  })
  const children = await client.list({ type: 'child', limit: total })
  expect([children.entities.length, children.cursor]).toEqual([total, null])
  expect((await client.state('/parent/a', ['results'])).results).toHaveLength(total)

  const finished = new Set()
  const repeats = notes().filter((line) => {
    const [what, number] = line.split(' ')
    return what === 'finished' ? !finished.add(number) : finished.has(number)
  })
  expect([finished.size, repeats]).toEqual([total, []])
})

test('a wake that kills the process is parked within 5 restarts, and one that was only in flight never is', async () => {
  const { server, notes, client } = await start()
  await client.spawn('/bystander/a')
  await expect.poll(notes).toEqual(['begun'])
  await client.send('/poison/a', 'die', { spawn: true, idempotencyKey: 'bad' })

  let restarts = 0
  const answered = client.ask('/poison/a', 'fine')
  while ((await Promise.race([answered, server.process.ended])).signal && ++restarts <= 5)
    await server.start()
  expect(restarts).toBeLessThanOrEqual(5)
  expect((await answered).result).toBe('fine')
  expect((await client.outcome('/poison/a', 'bad')).error.code).toBe('WAKE_PARKED')

  for (let kills = 0; kills < 5; kills++) {
    const before = notes().length
    await server.crash()
    await expect.poll(() => notes().length).toBeGreaterThan(before)
  }
  expect(await client.state('/bystander/a', ['outcomes', 'errors'])).toMatchObject({
    outcomes: [{ status: 'running' }],
    errors: [],
  })
})
