/** The jobs of a history, and the plain work that they have under way. */
import { Job } from './job.js'

export class Jobs {
  readonly byUrl = new Map()
  readonly #sleeps = new Set()

  constructor(
    private readonly simulation,
    count,
  ) {
    for (let index = 0; index < count; index++) {
      const job = new Job(simulation, `j${index}`)
      this.byUrl.set(job.url, job)
    }
  }

  get all() {
    return [...this.byUrl.values()]
  }

  get hasPlainWork() {
    return [...this.#sleeps].some(({ node }) => !node.isDead)
  }

  async sleep(milliseconds) {
    const { world } = this.simulation
    const sleep = { node: world.party }
    this.#sleeps.add(sleep)
    await world.sleep(milliseconds)
    this.#sleeps.delete(sleep)
  }

  /** Sees a commit before the store has it. */
  commits(node, { streams, rows }) {
    for (const { record } of streams) {
      const job = this.byUrl.get(record.path)
      if (!job) continue
      for (const { table, stream, value } of rows)
        if (table === 'journal' && stream === record.id && value) job.checkpoints(node, value)
      if (record.pausedBy && !job.record.pausedBy) job.isPaused(node, record.pausedBy)
    }
  }
}
