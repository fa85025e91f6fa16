// Adds up the results that `test/support/reporter.ts` wrote for several tiers, and names each test
// that none of them ran. A tier reports the tests that it leaves to another as skipped.
import { readFileSync } from 'node:fs'

const results = readFileSync(process.argv[2], 'utf8').trim().split('\n').map(JSON.parse)
const [passed, failed] = ['passed', 'failed'].map((wanted) =>
  results.filter(({ state }) => state === wanted),
)

const unrun = new Map(results.map((result) => [result.id, result]))
for (const { id } of [...passed, ...failed]) unrun.delete(id)

let skipped = 0
for (const { name, tags } of unrun.values()) {
  const isSlow = tags.includes('slow')
  if (!isSlow) skipped++
  console.log(`${isSlow ? 'Left to npm run test:slow' : 'Skipped'}: ${name}`)
}
for (const { name } of failed) console.log(`Failed: ${name}`)
console.log(
  `${passed.length} passed, ${failed.length} failed${skipped ? `, ${skipped} skipped` : ''}`,
)
