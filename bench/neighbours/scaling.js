// What must not grow faster than its size.
import assert from 'node:assert'
import { medians, rounded, timed } from '../support/load.js'
import { fillTable, noneRunning } from './loads.js'
import { until } from './server.js'

const isGone = (server, url) => () =>
  server.client.get(url).then(
    () => false,
    ({ code }) => code === 'ENTITY_NOT_FOUND',
  )

async function grow(server, size) {
  await server.client.send('/limb/0', { number: 0, size }, { spawn: true })
  await noneRunning(server)
  await server.client.get(`/limb/${size - 1}`)
}

const purge = (server) => server.client.kill('/limb/0', { purge: true })

const updates = (shared) => (withServer) =>
  withServer({}, async ({ client }) => {
    const measures = []
    for (const rows of [10_000, 100_000]) {
      const [url, id] = [`/table/${rows}`, shared ? `board-${rows}` : undefined]
      await fillTable(client, url, rows, id)
      measures.push((key) => timed(() => client.ask(url, { key: `${key}`, shared: id })))
    }
    const [small, large] = await medians(200, measures)
    return { 'ms at 10,000 rows': small, 'at 100,000': large, ratio: rounded(large / small) }
  })

export const scaling = {
  purge: (withServer) =>
    withServer({}, async (server) => {
      const seconds = {}
      for (const size of [25_000, 100_000]) {
        await grow(server, size)
        seconds[`seconds for ${size}`] = await server.watch(() => purge(server))
        assert.deepEqual((await server.client.list()).entities, [])
      }
      return seconds
    }),

  // The first of the root's four children has a third of the tree below it.
  'purge-killed': (withServer) =>
    withServer({}, async (server) => {
      await grow(server, 100_000)
      const cutOff = assert.rejects(purge(server))
      await until(isGone(server, '/limb/1'), 10)
      await server.restart()
      await cutOff
      await server.client.get('/limb/4')
      const took = await timed(() => until(isGone(server, '/limb/0')))
      assert.deepEqual((await server.client.list()).entities, [])
      return { 'seconds to finish after the restart': rounded(took / 1000) }
    }),

  'own-update': updates(false),
  'shared-update': updates(true),
}
