/** One job: its code in each build, what has befallen it, and the checks made while it runs. */
import { isDeepStrictEqual } from 'node:util'
import { Author, describe, flatten } from './code.js'

export class Job {
  readonly url
  /** By build. */
  readonly code
  /** The builds that have added to its journal, in order, each as often as it took over. */
  readonly authors = []
  /** The clean-ups that some execution has withdrawn, whether or not that was committed. */
  readonly withdrawn = new Set()
  latest
  pauses = 0
  isAccepted = false
  hasMetOtherShape = false

  constructor(
    readonly simulation,
    readonly name,
  ) {
    const { world, deploys } = simulation
    const author = new Author(world, name, deploys.builds > 1)
    this.url = `/job/${name}`
    this.code = [{ acts: author.write() }]
    while (this.code.length < deploys.builds) this.code.push(author.edit(this.code.at(-1).acts))
    for (const [build, { acts }] of this.code.entries())
      world.note(name, `in build ${build}: ${describe(acts)}`)
  }

  get record() {
    return this.simulation.database.tables.recordAt(this.url)
  }

  /** The committed writes to `rows`. */
  get writes() {
    const events = this.simulation.database.tables.events(this.record.id)
    return events.filter(({ type }) => type === 'state:rows').map(({ value }) => value)
  }

  begin(build) {
    const { world } = this.simulation
    world.note(world.party.name, `runs ${this.name} with build ${build}`)
    world.count('handler calls')
    if (this.authors.some((each) => each !== build)) world.count('replays under another build')
    return (this.latest = new Run(this, build))
  }

  checkpoints({ build }, { entries, effects, migrated, outOfTurn }) {
    const calls = entries.map(({ key, result }) => (result ? `${key} ends` : key))
    const marks = Object.values(effects).flatMap(({ marks = [] }) => marks)
    const turn = outOfTurn ? ' out of turn' : ''
    this.simulation.world.note(this.name, `journals${turn} ${calls} ${JSON.stringify(marks)}`)
    if (migrated) this.simulation.world.count('migrations under way')
    if (entries.length > 0 && this.authors.at(-1) !== build) this.authors.push(build)
  }

  /** Only a change of code may pause it, or plain code that other code than its own must wait for. */
  isPaused({ build }, { code, message }) {
    const { world, deploys } = this.simulation
    this.pauses++
    world.note(this.name, `is paused: ${message}`)
    // A node that a deploy has yet to reach cannot run state that is already migrated.
    if (code === 'MIGRATION_FAILED' && deploys.versionOf(build) < this.record.version) return
    world.count('pauses')
    world.ensure(code === 'REPLAY_DIVERGED', 'G12', () => message)

    const builds = [...this.authors, build]
    const changes = this.code.slice(builds[0] + 1, build + 1)
    const isUpgrade = builds.every((each, at) => each >= (builds[at - 1] ?? 0))
    const hasRaces = flatten(this.code[0].acts).some(({ kind }) => /plain|race/.test(kind))
    const isSafe =
      isUpgrade &&
      !hasRaces &&
      changes.every((each) => each.isSafe) &&
      deploys.versionOf(builds[0]) === deploys.versionOf(build)
    const isOneBuild = builds.every((each) => each === build)
    const mayPause = this.isAccepted || !(isSafe || isOneBuild)
    world.ensure(mayPause, 'G12', () => `Builds ${builds} need no pause. ${message}`)
  }

  /** A race whose timer has fired on a node that lives, and that the job has not gone on from. */
  get lostRace() {
    const { watch, deploys } = this.simulation
    const { race, node } = this.latest ?? {}
    // Under a deploy, the latest run may be a dry one.
    if (!race || node.isDead || this.record.status === 'idle' || deploys.builds > 1)
      return undefined
    return watch.journaled.has(race) ? undefined : `The timer of ${race} has not won.`
  }
}

/** One call of a job's handler. It may be a dry run. */
class Run {
  readonly acts
  readonly node
  readonly withdrawals = new Map()
  /** The last race in which its timer has fired. */
  race
  /** A dry run guesses, so this is a fault only in a run that goes on to do something. */
  mixUp
  readonly #committed
  readonly #made = new Set()

  constructor(
    private readonly job,
    private readonly build,
  ) {
    this.acts = job.code[build].acts
    this.node = job.simulation.world.party
    this.#committed = job.writes
  }

  note(text) {
    this.job.simulation.world.note(this.node.name, `reaches ${text}`)
  }

  stepStarts(act, idempotencyKey) {
    const { simulation, url, pauses, isAccepted } = this.job
    const { watch, deploys } = simulation
    this.#ensure(!this.mixUp, () => this.mixUp)
    const place = this.acts.indexOf(act)
    const later = place === -1 ? [] : flatten(this.acts.slice(place + 1))
    const ahead = later.find(
      ({ id }) => id !== act.id && !this.#made.has(id) && watch.journaled.has(id),
    )
    this.#ensure(
      !(deploys.isStrict && ahead && !isAccepted && this.#isOwner),
      () => `The strict ${act.id} started ahead of ${ahead.id}, which is recorded.`,
    )
    // To accept a rename among steps of one source is to say that it does not matter which is which.
    const name = isAccepted && act.isWrapped ? `${act.id} at${simulation.world.now}` : act.id
    const hasOneKey = act.name === name
    return watch.stepStarts(url, name, hasOneKey ? idempotencyKey : undefined, {
      rule: 'G12',
      mayBeCutOff: pauses > 0,
    })
  }

  stepGives({ id, isWrapped }, result) {
    this.#made.add(id)
    const isOwn = result.startsWith(`${id}#`) || (isWrapped && this.job.isAccepted)
    if (!isOwn) this.mixUp ??= `The step ${id} got the result ${result}.`
  }

  isAnswered(name, answer) {
    this.#ensure(answer.endsWith(` to ${name}`), () => `${name} got the answer "${answer}".`)
  }

  timerFires({ id }) {
    this.job.simulation.world.count('plain timers beside a request')
    this.race = id
  }

  /** The time is that of the last checkpoint, which other code may put elsewhere. */
  takes(row) {
    const stored = this.#committed.find(({ key }) => key === row.key)
    if (!stored || !this.#isOwner) return
    this.job.simulation.world.count('values replayed')
    const isOneBuild = this.job.authors.every((each) => each === this.build)
    const expected = isOneBuild ? stored : { ...stored, now: row.now }
    this.#ensure(
      isDeepStrictEqual(row, expected),
      () => `A replay took ${JSON.stringify(row)} for ${JSON.stringify(stored)}.`,
    )
  }

  withdraw(id) {
    this.job.withdrawn.add(id)
    this.withdrawals.get(id)()
  }

  /** Old state reaches new code only if the wake has written some, and has no code of its own. */
  meetsShape(version) {
    const { deploys } = this.job.simulation
    const own = deploys.versionOf(this.build)
    if (version === own) return
    this.job.hasMetOtherShape = true
    const isUnavoidable = version > own || (this.#committed.length > 0 && !deploys.keepsPrevious)
    this.#ensure(isUnavoidable, () => `${this.job.name} met state of version ${version}.`)
  }

  /** A node that has lost the entity may still call its handler, on an old claim. It is fenced. */
  get #isOwner() {
    return !this.job.simulation.isCluster || this.job.record.owner === this.node.name
  }

  #ensure(holds, describe) {
    this.job.simulation.world.ensure(holds, 'G12', describe)
  }
}
