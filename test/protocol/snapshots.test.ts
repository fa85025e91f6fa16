import fc from 'fast-check'
import { expect, test } from 'vitest'
import { changesOf, KnownSnapshots, withChanges } from '../../protocol/work/snapshots.js'
import { defaultLimits } from '../../protocol/limits.js'
import { View } from '../../protocol/log/view.js'

const event = fc.record({
  type: fc.constantFrom('a', 'b'),
  headers: fc.constant({}),
  key: fc.constantFrom('1', '2', '3', '__proto__'),
  value: fc.option(fc.record({ n: fc.nat(9) }), { nil: undefined, freq: 3 }),
})

const listed = ({ collections }) => [...collections].map(([type, rows]) => [type, [...rows]])

test('a snapshot that is sent as changes has the same rows, in the same order', () => {
  fc.assert(
    fc.property(fc.array(fc.array(event), { minLength: 1 }), (rounds) => {
      const view = new View(defaultLimits)
      let [sent, received] = []
      for (const events of rounds) {
        view.apply(events)
        const now = { offset: view.offset, collections: view.lend() }
        received = withChanges(received, JSON.parse(JSON.stringify(changesOf(now, sent))))
        expect(listed(received)).toEqual(listed(now))
        expect(changesOf({ ...now, collections: view.lend() }, now).collections).toEqual([])
        sent = now
      }
    }),
  )
})

test('a connection carries only what has changed, and recovers if an end has forgotten', () => {
  const view = new View(defaultLimits)
  const write = (key) => view.apply([{ type: 'a', key: `${key}`, value: { key }, headers: {} }])
  for (let key = 0; key < 1000; key++) write(key)
  const [server, worker] = [new KnownSnapshots(defaultLimits), new KnownSnapshots(defaultLimits)]
  const send = (whole?) => server.toChanges('s', { offset: 0, collections: view.lend() }, whole)
  const first = worker.fromChanges('s', send())

  write(1000)
  const changes = send()
  expect(changes.collections).toEqual([['a', false, [['1000', { key: 1000 }]]]])
  expect(worker.fromChanges('s', changes).collections.get('a').size).toBe(1001)
  expect(first.collections.get('a').has('1000')).toBe(false)

  send()
  expect(worker.fromChanges('s', send())).toBeUndefined()
  expect(worker.fromChanges('s', send(true)).collections.get('a').size).toBe(1001)
})
