import { expect, test } from 'vitest'
import { transition } from '../../../runtime/engine/operations/status.js'

/** Every state that an entity can reach. */
const states = {
  idle: { status: 'idle', pending: 0 },
  queued: { status: 'running', pending: 1 },
  begun: { status: 'running', pending: 1, begun: true },
  waiting: { status: 'waiting', pending: 1, begun: true, parked: true },
  'paused idle': { status: 'paused', pending: 0, paused: true },
  'paused queued': { status: 'paused', pending: 1, paused: true },
  'paused begun': { status: 'paused', pending: 1, paused: true, begun: true },
  'paused waiting': { status: 'paused', pending: 1, paused: true, begun: true, parked: true },
  killed: { status: 'running', pending: 1, begun: true, stopping: true },
  'killed waiting': { status: 'waiting', pending: 1, begun: true, parked: true, stopping: true },
  'killed idle': { status: 'idle', pending: 0, stopping: true },
  'killed queued': { status: 'running', pending: 1, stopping: true },
  stopped: { status: 'stopped', pending: 0, stopped: true },
}

/** Each event, with what the mailbox has done just before it. */
const events = {
  enqueue: ['enqueue', () => 1],
  begin: ['begin', (pending) => pending],
  park: ['park', (pending) => pending],
  unpark: ['unpark', (pending) => pending],
  'end the last': ['end', () => 0],
  'end one of two': ['end', () => 1],
  pause: ['pause', (pending) => pending],
  resume: ['resume', (pending) => pending],
  kill: ['kill', (pending) => pending],
  stop: ['stop', (pending) => pending],
}

const ends = { 'end the last': 'idle', 'end one of two': 'queued' }
const killedEnds = { 'end the last': 'killed idle', 'end one of two': 'killed queued' }
const pausedEnds = { 'end the last': 'paused idle', 'end one of two': 'paused queued' }

/** Where each event leads. Every other event is refused. */
const expected = {
  idle: {
    enqueue: 'queued',
    pause: 'paused idle',
    resume: 'idle',
    kill: 'killed idle',
    stop: 'stopped',
  },
  queued: {
    enqueue: 'queued',
    begin: 'begun',
    ...ends,
    pause: 'paused queued',
    resume: 'queued',
    kill: 'killed queued',
  },
  begun: {
    enqueue: 'begun',
    begin: 'begun',
    park: 'waiting',
    ...ends,
    pause: 'paused begun',
    resume: 'begun',
    kill: 'killed',
  },
  waiting: {
    enqueue: 'waiting',
    unpark: 'begun',
    ...ends,
    pause: 'paused waiting',
    resume: 'waiting',
    kill: 'killed waiting',
  },
  'paused idle': {
    enqueue: 'paused queued',
    unpark: 'paused idle',
    ...pausedEnds,
    pause: 'paused idle',
    resume: 'idle',
    kill: 'killed idle',
  },
  'paused queued': {
    enqueue: 'paused queued',
    begin: 'paused begun',
    unpark: 'paused queued',
    ...pausedEnds,
    pause: 'paused queued',
    resume: 'queued',
    kill: 'killed queued',
  },
  'paused begun': {
    enqueue: 'paused begun',
    begin: 'paused begun',
    park: 'paused waiting',
    unpark: 'paused begun',
    ...pausedEnds,
    pause: 'paused begun',
    resume: 'begun',
    kill: 'killed',
  },
  'paused waiting': {
    enqueue: 'paused waiting',
    begin: 'paused waiting',
    park: 'paused waiting',
    unpark: 'paused begun',
    ...pausedEnds,
    pause: 'paused waiting',
    resume: 'waiting',
    kill: 'killed waiting',
  },
  killed: {
    enqueue: 'killed',
    begin: 'killed',
    park: 'killed waiting',
    ...killedEnds,
    resume: 'killed',
    kill: 'killed',
  },
  'killed waiting': {
    enqueue: 'killed waiting',
    unpark: 'killed',
    ...killedEnds,
    resume: 'killed waiting',
    kill: 'killed waiting',
  },
  'killed idle': {
    enqueue: 'killed queued',
    resume: 'killed idle',
    kill: 'killed idle',
    stop: 'stopped',
  },
  'killed queued': {
    enqueue: 'killed queued',
    begin: 'killed',
    ...killedEnds,
    resume: 'killed queued',
    kill: 'killed queued',
  },
  stopped: {},
}

const cases = Object.keys(states).flatMap((state) =>
  Object.keys(events).map((event) => ({ state, event, next: expected[state][event] })),
)

function apply({ state, event }, saved) {
  const [name, pendingAfter] = events[event]
  const entity = { path: '/a/b', ...states[state], pending: pendingAfter(states[state].pending) }
  transition({ save: (record) => saved.push(record) }, entity, name)
}

test('each allowed event leads to the expected state, and saves the record', () => {
  for (const each of cases.filter(({ next }) => next)) {
    const saved = []
    apply(each, saved)
    expect(saved, `${each.event} in ${each.state}`).toEqual([
      { path: '/a/b', ...states[each.next] },
    ])
  }
})

test('every other event is refused, and saves nothing', () => {
  for (const each of cases.filter(({ next }) => !next)) {
    const saved = []
    expect(() => apply(each, saved), `${each.event} in ${each.state}`).toThrow(
      `"${events[each.event][0]}" is not allowed for /a/b, which is ${states[each.state].status}`,
    )
    expect(saved).toEqual([])
  }
})
