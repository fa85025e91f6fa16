// Adds up vitest's JSON reports. A test file that could not be loaded counts as one failure.
import { readFileSync } from 'node:fs'

const files = process.argv
  .slice(2)
  .flatMap((path) => JSON.parse(readFileSync(path, 'utf8')).testResults)
const statuses = files.flatMap(({ status, assertionResults }) => {
  const own = assertionResults.map((test) => test.status)
  return status === 'failed' && !own.includes('failed') ? [...own, 'failed'] : own
})

const count = (wanted) => statuses.filter((status) => status === wanted).length
const skipped = statuses.length - count('passed') - count('failed')
console.log(
  `${count('passed')} passed, ${count('failed')} failed${skipped ? `, ${skipped} skipped` : ''}`,
)
