/** `npm run simulate`. See docs/simulation.md. */
import { createRequire } from 'node:module'
import { compileFunction } from 'node:vm'
import { Command, InvalidArgumentError, Option } from 'commander'
import { bundle } from './bundle.js'
import { sabotages } from './sabotage.js'

function whole(text) {
  if (!/^\d{1,15}$/.test(text)) throw new InvalidArgumentError('Give a whole number.')
  return Number(text)
}

const options = new Command('npm run simulate --')
  .option('--seeds <count>', 'how many histories to run', whole, 300)
  .option('--from <seed>', 'the first seed', whole, 1)
  .option('--replay <seed>', 'run one history, and print its trace', whole)
  .option('--bail', 'stop at the first history that breaks a rule')
  .option('--json', 'print one line of JSON for each history')
  .addOption(new Option('--break <part>', 'break the engine first').choices(Object.keys(sabotages)))
  .parse()
  .opts()

const { text, version } = await bundle(sabotages[options.break])
const module = { exports: {} }
const load = compileFunction(text, ['module', 'require'], { filename: 'simulation' })
load(module, createRequire(import.meta.url))
const { runHistory } = module.exports

const isReplay = options.replay !== undefined
const [from, count] = isReplay ? [options.replay, 1] : [options.from, options.seeds]
const totals = {}
let [ran, failed] = [0, 0]

while (ran < count && !(options.bail && failed > 0)) {
  const trace = []
  const history = await runHistory(from + ran++, isReplay ? (line) => trace.push(line) : undefined)
  const { seed, tally, fault } = history
  for (const [what, times] of Object.entries(tally)) totals[what] = (totals[what] ?? 0) + times
  if (fault) failed++

  if (isReplay) console.log(trace.join('\n'))
  if (options.json) console.log(JSON.stringify(history))
  else if (fault) console.log(`Seed ${seed} breaks ${fault}`)
}

const met = Object.entries(totals).map(([what, times]) => `${times} ${what}`)
console.error(`Seeds ${from} to ${from + ran - 1} on code ${version}: ${failed} failed.`)
console.error(`They had ${met.join(', ')}.`)
if (failed > 0 && !isReplay) console.error('See one with: npm run simulate -- --replay <seed>')
process.exitCode = failed > 0 ? 1 : 0
