/** Holds what the store has at the end against what was asked for and what callers were told. */
import { sharedPath } from '../../protocol/api/sources.js'
import { BOARD, TICK_MS, TICKS } from './entities.js'
import { auditJob } from './jobs/audit.js'
import { marksOf } from './programs.js'
import { expectSame, Violation } from './world.js'

function expectNotEarly(what, time, dueAt) {
  if (!(time >= dueAt)) throw new Violation('G10', `${what} came ${dueAt - time} ms early.`)
}

/** A stream's rows by event type, each with the time of its event. */
function logOf(tables, { id }) {
  const rows = {}
  for (const { type, value, headers } of tables.events(id)) {
    ;(rows[type] ??= []).push({ ...value, time: Date.parse(headers.timestamp) })
  }
  return (type) => rows[type] ?? []
}

const latest = (rows) => [...new Map(rows.map((row) => [row.key, row])).values()]
const isFinal = ({ status }) => ['completed', 'failed', 'cancelled'].includes(status)
const programOf = (mark) => mark.key.replace(/\.\d+( done)?$/, '')

export function audit(simulation) {
  const { database, programs, callers } = simulation
  const { tables } = database
  const logs = new Map(tables.records().map((record) => [record.path, logOf(tables, record)]))
  const read = (url, type) => logs.get(url)?.(type) ?? []
  const arrivals = (url, name) =>
    read(url, 'message_received').filter(({ payload }) => payload?.name === name)
  const outcomeOf = (url, name) =>
    read(url, 'outcome').findLast(({ key }) => key === arrivals(url, name)[0]?.key)
  const facts = { ...simulation, read, arrivals, outcomeOf }

  for (const [name, { url, dueAt, status, result }] of callers.outcomes) {
    expectSame('G3', `The arrivals of ${name}`, arrivals(url, name).length, 1)
    expectNotEarly(name, arrivals(url, name)[0].time, dueAt)
    const stored = outcomeOf(url, name)
    expectSame('G1', `The outcome of ${name}`, [stored.status, stored.result], [status, result])
  }
  for (const record of tables.records()) if (record.kind === 'entity') auditEntity(facts, record)

  for (const job of simulation.jobs.all) auditJob(facts, job)

  let additions = 0
  for (const [name, program] of programs.byName) {
    const marks = new Map(read(program.url, 'state:marks').map((mark) => [mark.key, mark]))
    if (arrivals(program.url, name).length > 0) auditProgram(facts, name, program)
    for (const act of program.acts) {
      auditAct(facts, program.url, act, marks.get(act.name), marks.get(`${act.name} done`))
      if (act.kind === 'add' && marks.has(act.name)) additions++
    }
  }
  auditKeeper(facts, additions)
}

function auditEntity({ read, database }, { id, path: url }) {
  const inbox = read(url, 'message_received')
  const ends = read(url, 'outcome')
    .filter(isFinal)
    .map(({ key }) => key)
  const ids = inbox.map(({ key }) => key)
  expectSame('G3', `The ends of wakes in ${url}`, ends, [...new Set(ends)])
  expectSame(
    'G2',
    `The order in ${url}`,
    ends.filter((key) => ids.includes(key)),
    ids,
  )

  const marks = read(url, 'state:marks')
  const keys = marks.map(({ key }) => key)
  expectSame('G3', `The marks of ${url}`, keys, [...new Set(keys)])
  expectSame(
    'G2',
    `The numbers of marks in ${url}`,
    marks.map(({ number }) => number),
    [...marks.keys()],
  )
  const places = marks.map((mark) =>
    inbox.findIndex(({ payload }) => payload.name === programOf(mark)),
  )
  expectSame(
    'G2',
    `The messages behind the marks of ${url}`,
    places,
    places.toSorted((a, b) => a - b),
  )

  for (const type of ['run', 'step', 'tool_call']) {
    const open = latest(read(url, type)).filter((row) => !isFinal(row))
    expectSame('G7', `The open ${type} rows of ${url}`, open, [])
  }
  const results = read(url, 'tool_call').filter(isFinal)
  expectSame('G7', `The tool results of ${url}`, results.length, latest(results).length)
  for (const table of ['mailbox', 'journal']) {
    expectSame('G3', `The ${table} left of ${url}`, database.tables.rows(table, id), [])
  }
}

function auditProgram({ read, outcomeOf, callers }, name, { url, acts }) {
  const { key, status, result, error } = outcomeOf(url, name)
  const marks = read(url, 'state:marks').filter((mark) => programOf(mark) === name)
  const [found, all] = [marks.map(({ key }) => key), marksOf(acts)]

  if (status === 'cancelled' && callers.hasCancelled) {
    return expectSame('G3', `The marks of the cancelled ${name}`, found, all.slice(0, found.length))
  }
  if (acts.at(-1).kind === 'throw') {
    expectSame('G4', `The end of ${name}`, error?.message, 'As the program says')
    expectSame('G4', `The marks of the failed ${name}`, found, all)
    const errors = read(url, 'error').filter(({ wake_id }) => wake_id === key)
    return expectSame(
      'G4',
      `The errors of ${name}`,
      errors.length,
      url.startsWith('/narrow') ? 2 : 1,
    )
  }
  expectSame('G3', `The end of ${name}`, [status, error], ['completed', undefined])
  expectSame('G3', `The marks of ${name}`, found, all)
  expectSame('G3', `The reply to ${name}`, result, `${name} at ${marks.at(-1).number + 1}`)
}

/** An act has had its effect once if its mark was committed, and otherwise not at all. */
function auditAct(facts, url, act, begun, done) {
  const { read, arrivals, outcomeOf, watch, callers } = facts
  const { kind, name, ms, target } = act
  const times = begun ? 1 : 0
  const wakes = (holds) => read(url, 'wake').filter(holds)
  if (target) expectSame('G3', `The arrivals of ${name}`, arrivals(target, name).length, times)

  if (kind === 'schedule') {
    const fired = wakes(({ schedule }) => schedule?.id === name)
    expectSame('G10', `The firings of ${name}`, fired.length, times)
    if (begun) expectNotEarly(name, Date.parse(fired[0].timestamp), begun.time + ms)
  }
  if (!begun) return

  if (kind === 'send') expectNotEarly(name, arrivals(target, name)[0].time, begun.time + ms)
  if (kind === 'spawn' || kind === 'join') {
    const { status } = outcomeOf(target, name)
    const told = wakes(({ finished_child }) => finished_child?.url === target)
    // A run that was collected wakes nobody. Nor does one that is cancelled with its parent.
    const isOptional = status === 'cancelled' || (kind === 'join' && !done)
    const runs = Math.max(1, latest(read(target, 'run')).length)
    const expected = done || (isOptional && told.length === 0) ? 0 : runs
    expectSame('G3', `The wakes for the runs of ${target}`, told.length, expected)
  }
  const answers = callers.answers.get(name) ?? []
  expectSame('G3', `The answers taken for ${name}`, answers, answers.slice(0, 1))
  if (!done) return

  if (kind === 'delay') expectNotEarly(name, done.time, begun.time + ms)
  if (kind === 'agent') expectSame('G7', `The run of ${name}`, done.value, 'completed')
  if (kind === 'step' || kind === 'both') {
    expectSame('G5', `The result of ${name}`, done.value, watch.journaled.get(name))
  }
  if (kind === 'request') {
    expectSame('G3', `The answer to ${name}`, done.value, answers[0] ?? { error: 'TIMEOUT' })
    if (answers.length === 0) expectNotEarly(name, done.time, begun.time + ms)
  }
  if (kind === 'ask' || kind === 'join') {
    const { result, error } = outcomeOf(target, name)
    const runs = latest(read(target, 'run')).map(() => 'One moment.\n\nOne moment.')
    const reply = kind === 'ask' ? result : runs.length > 0 ? runs : [result]
    expectSame('G3', `The reply to ${name}`, done.value, error ? { error: error.code } : reply)
  }
}

function auditKeeper({ read }, additions) {
  const totals = read(sharedPath(BOARD), 'state:rows').map(({ value }) => value)
  expectSame('G9', 'The totals', totals, [...Array(additions + 1).keys()])

  const wakes = read('/keeper/k', 'wake')
  const heard = wakes.flatMap(({ changes }) => changes).length
  expectSame('G3', 'The changes that woke the keeper', heard, additions)

  let [dueAt, count] = [read('/keeper/k', 'manifest')[0].time, 0]
  for (const { schedule, time } of wakes.filter(({ schedule }) => schedule)) {
    dueAt += (schedule.missed + 1) * TICK_MS
    count += schedule.missed + 1
    expectSame('G10', 'The time of a tick', Date.parse(schedule.scheduledAt), dueAt)
    expectNotEarly('A tick', time, dueAt)
  }
  const counted = read('/keeper/k', 'state:ticks').at(-1)?.value
  expectSame('G10', 'The ticks', counted, Math.max(count, TICKS))
}
