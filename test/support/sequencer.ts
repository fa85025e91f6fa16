import { BaseSequencer } from 'vitest/node'

const long = /\/test\/(cli|cluster|crash|limits|live|simulation)\/|conformance\.test/

/**
 * A fresh clone has no record of times, so Vitest starts the largest files first. The files that
 * take longest are small, and would come last, with the other cores idle.
 */
export class LongFirst extends BaseSequencer {
  async sort(files) {
    const rank = ({ moduleId }) => (long.test(moduleId) ? 0 : 1)
    // A project's files stay together, since they share processes.
    const byProject = (a, b) => a.project.name.localeCompare(b.project.name)
    return (await super.sort(files)).sort((a, b) => byProject(a, b) || rank(a) - rank(b))
  }
}
