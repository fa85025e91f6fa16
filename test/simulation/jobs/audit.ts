/** Holds what a job has left in the store against its code. */
import { expectSame, Violation } from '../world.js'
import { COUNTERS, flatten } from './code.js'

export function auditJob(facts, job) {
  const { read, arrivals, outcomeOf, callers, world } = facts
  const { url, name, code, writes } = job
  const { status, error, result } = outcomeOf(url, name)
  const isCancelled = status === 'cancelled' && callers.hasCancelled
  if (!isCancelled)
    expectSame('G12', `The end of ${name}`, [status, error], ['completed', undefined])

  if (result) throw new Violation('G12', result)

  const warnings = read(url, 'wakelog:warning')
  const builds = code.map(({ acts }) => flatten(acts))
  const timesOf = (key) => writes.filter((row) => row.key === key).length
  const expectTimes = (what, found, most, isSure) => {
    if (found > most || (isSure && !isCancelled)) expectSame('G12', what, found, most)
  }

  for (const { kind, id, target, writes: stepWrites } of builds.flat()) {
    const isSure = builds.every((acts) => acts.some((act) => act.id === id && !act.since))
    if (kind === 'send')
      expectTimes(`The arrivals of ${id}`, arrivals(target, id).length, 1, isSure)
    if (['upsert', 'insert', 'values', 'cleanup'].includes(kind))
      expectTimes(`The writes of ${id}`, timesOf(id), 1, isSure)
    if (stepWrites && facts.watch.journaled.has(id))
      expectSame('G12', `The writes of the step ${id}`, timesOf(id), 1)
  }
  for (const kind of COUNTERS) {
    const { value = 0 } = writes.findLast(({ key }) => key === kind) ?? {}
    const expected = builds[0].filter((act) => act.kind === kind).length
    // To accept a write that may have been committed already is to have it made.
    if (value > expected && job.isAccepted && warnings.length > 0) continue
    expectTimes(`The ${kind} of ${name}`, value, expected, true)
  }

  if (warnings.length > 0) world.count('warnings')
  if (job.hasMetOtherShape && !isCancelled && warnings.length + job.pauses === 0)
    throw new Violation('G12', `${name} met state of another version unannounced.`)
  auditCleanups(facts, job, isCancelled)
}

function auditCleanups(
  { read, world, deploys },
  { url, name, code, writes, withdrawn },
  isCancelled,
) {
  const keys = writes.map(({ key }) => key)
  const all = code[0].acts.filter(({ kind }) => kind === 'cleanup').map(({ id }) => id)
  const allowed = all.filter((id) => isCancelled && !keys.includes(`${id} withdrawn`))
  const ran = keys.filter((key) => key.endsWith(' undone'))

  const isSkipped = read(url, 'error').some(
    ({ error_code, message }) =>
      error_code === 'CLEANUP_SKIPPED' && (deploys.builds > 1 || /cancelled again/.test(message)),
  )
  const isDue = (id) => keys.includes(id) && !withdrawn.has(id) && !isSkipped
  const expected = allowed.filter((id) => isDue(id) || ran.includes(`${id} undone`))
  expectSame(
    'G12',
    `The clean-ups of ${name}`,
    ran,
    expected.toReversed().map((id) => `${id} undone`),
  )
  if (ran.length > 0) world.count('clean-ups')
  if (keys.includes('next')) expectSame('G12', `The last write of ${name}`, keys.at(-1), 'next')
}
