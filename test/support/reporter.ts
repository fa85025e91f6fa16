import { appendFileSync } from 'node:fs'

/** Ends a run with its ten slowest files. `TEST_RESULTS` names a file for `scripts/count-tests.js`. */
export const reporter = {
  onTestRunEnd(modules) {
    if (modules.length > 1) console.log(`The slowest files:\n${slowestOf(modules).join('\n')}\n`)
    if (!process.env.TEST_RESULTS) return
    const lines = modules.flatMap(resultsOf).map((result) => `${JSON.stringify(result)}\n`)
    appendFileSync(process.env.TEST_RESULTS, lines.join(''))
  },
}

const nameOf = (module) => `${module.relativeModuleId} (${module.project.name})`

function secondsOf(module) {
  const { setupDuration, collectDuration, duration } = module.diagnostic()
  return (setupDuration + collectDuration + duration) / 1000
}

function slowestOf(modules) {
  return modules
    .toSorted((a, b) => secondsOf(b) - secondsOf(a))
    .slice(0, 10)
    .map((module) => `${secondsOf(module).toFixed(1).padStart(7)} s  ${nameOf(module)}`)
}

/** A file that fails outside its tests, as when it cannot be loaded, counts as one failure. */
function resultsOf(module) {
  const file = nameOf(module)
  const tests = [...module.children.allTests()].map((test) => ({
    id: test.id,
    name: `${file} > ${test.fullName}`,
    tags: test.tags,
    state: test.result().state,
  }))
  const isBroken = module.state() === 'failed' && !tests.some(({ state }) => state === 'failed')
  return isBroken ? [...tests, { id: module.id, name: file, tags: [], state: 'failed' }] : tests
}
