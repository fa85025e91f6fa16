import { expect, test } from 'vitest'
import { axisOf } from '../../console/trace/axis.js'

const HOUR = 3_600_000

test('a long wait for an approval is drawn short, and a long tool call is not', () => {
  const model = { kind: 'model', start: 0, end: 1000 }
  const wait = { kind: 'request', start: 1000, end: HOUR }
  const axis = axisOf([model, wait], 2 * HOUR)
  expect(axis).toMatchObject({ length: HOUR, folds: [{ start: 1000, end: HOUR }] })
  expect(parseFloat(axis.place(model).width)).toBeCloseTo(100 / 1.12)
  expect(parseFloat(axis.place(wait).left) + parseFloat(axis.place(wait).width)).toBeCloseTo(100)

  const tool = { kind: 'tool', start: 1000 }
  expect(axisOf([model, tool], 10_000).place(model)).toEqual({ left: '0%', width: '10%' })
})
