import { expect, test } from 'vitest'
import { ReadyQueue } from '../../../runtime/engine/dispatch/ready-queue.js'
import {
  lowerPriority,
  raisePriority,
} from '../../../runtime/engine/operations/mailbox/priority.js'
import { range } from '../../support/runtimes.js'

function queueOf(size) {
  const queue = new ReadyQueue(size, { has: () => true, concurrency: () => Infinity })
  let streams = 0
  const add = (workspace, priority = 0) => {
    const ticket = queue.issue(++streams, { workspace, type: 'it' }, priority)
    queue.add(ticket)
    return ticket
  }
  const takeAll = () => {
    const taken = []
    for (let ticket; (ticket = queue.next()); taken.push(ticket)) queue.take(ticket)
    return taken
  }
  return { queue, add, takeAll }
}

const workspaceOf = ({ lane }) => lane.type.workspace
/** Numbers that look random, and are the same in every run. */
const scattered = (index, range) => (Math.imul(index + 1, 0x9e3779b1) >>> 8) % range

test('workspaces take turns, whatever priorities they give themselves', () => {
  const { add, takeAll } = queueOf(6)
  for (const [name, priority] of Object.entries({ a: 9, b: 0, c: -9 }))
    range(5).forEach(() => add(name, priority))
  expect(takeAll().map(workspaceOf).join('')).toBe('abcabc')
})

test('workspaces that hang one after another each leave room, and never pass twice the limit', () => {
  const { add, takeAll } = queueOf(1000)
  const shares = range(14).map((name) => {
    range(1001).forEach(() => add(String(name)))
    return takeAll().length
  })
  expect(shares).toEqual([1000, 500, 250, 125, 63, 31, 16, 8, 4, 2, 1, 0, 0, 0])
})

test('a borrowed slot is paid back before a workspace that is over its share starts more', () => {
  const { queue, add, takeAll } = queueOf(4)
  range(9).forEach(() => add('a'))
  const first = takeAll()
  range(9).forEach(() => add('b'))
  expect(takeAll()).toHaveLength(2)
  const next = first.map((ticket) => (queue.release(ticket), takeAll().map(workspaceOf).join('')))
  expect(next).toEqual(['', '', 'a', 'a'])
})

test('tickets come out by priority and then by age, after removals and changes', () => {
  const { queue, add, takeAll } = queueOf(1000)
  const tickets = range(500).map((index) => add('a', scattered(index, 7)))
  const kept = tickets.filter((ticket, index) => {
    if (index % 3 === 0) queue.setPriority(ticket, scattered(index * 5, 7))
    return index % 4 !== 0 || queue.remove(ticket)
  })
  kept.sort((a, b) => b.priority - a.priority || a.stream - b.stream)
  expect(takeAll().map(({ stream }) => stream)).toEqual(kept.map(({ stream }) => stream))
})

test("an entity's priority is the highest in its mailbox, in a record of bounded size", () => {
  const entity = { first: 0, next: 0 }
  const mailbox = []
  for (const index of range(2000)) {
    if (mailbox.length === 0 || scattered(index, 2) === 0) {
      mailbox.push(scattered(index * 3, 5) - 2)
      raisePriority(entity, entity.next++, mailbox.at(-1))
    } else {
      mailbox.shift()
      entity.first++
      lowerPriority(entity)
    }
    expect(entity.priority ?? 0).toBe(mailbox.length > 0 ? Math.max(...mailbox) : 0)
  }
  for (const index of range(100)) raisePriority(entity, entity.next++, 1000 - index)
  expect([entity.priority, entity.priorities.length]).toEqual([1000, 8])
})
