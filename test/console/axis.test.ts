import { expect, test } from 'vitest'
import { axisOf } from '../../console/trace/axis.js'

const HOUR = 3_600_000

test('a long wait for an approval is drawn short, and long work is not, even with no span', () => {
  const model = { kind: 'model', start: 0, end: 1000 }
  const wait = { kind: 'request', start: 1000, end: HOUR }
  const wake = { kind: 'wake', start: 0, end: HOUR, waits: [wait] }
  const axis = axisOf([wake, model, wait], 2 * HOUR)
  expect(axis).toMatchObject({ length: HOUR, folds: [{ start: 1000, end: HOUR }] })
  expect(parseFloat(axis.place(model).width)).toBeCloseTo(100 / 1.12)
  expect(parseFloat(axis.place(wait).left) + parseFloat(axis.place(wait).width)).toBeCloseTo(100)

  const child = { kind: 'wake', start: 1000, waits: [] }
  const parent = { kind: 'wake', start: 0, waits: [{ start: 1000 }] }
  expect(axisOf([parent, model, child], 10_000).place(model)).toEqual({ left: '0%', width: '10%' })
})
