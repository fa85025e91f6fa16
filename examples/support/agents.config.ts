import { defineConfig, definePlugin, defineRoute, type ModelChoice } from 'wakelog'
import { createRegistry } from './registry.js'
import { standInModel } from './stand-ins/model.js'
import { openPayments } from './stand-ins/payments.js'
import { auth } from './stand-ins/sign-in.js'

const dataDir = '.agents/support'
const payments = openPayments(`${dataDir}/ledger.json`)
const ledger = defineRoute('GET /ledger', { scope: 'read', handler: payments.ledger })

function chooseModel(): ModelChoice {
  if (process.env.ANTHROPIC_API_KEY) return { provider: 'anthropic' }
  if (process.env.OPENAI_API_KEY) return { provider: 'openai' }
  return { provider: standInModel() }
}

export default defineConfig({
  registry: createRegistry(payments),
  model: chooseModel(),
  auth,
  dataDir,
  databaseUrl: false,
  builtins: false,
  strictReplay: true,
  plugins: [definePlugin({ name: 'ledger', routes: [ledger] })],

  // A real shop would post this to the staff's channel.
  onRequest: ({ owner, reminder }) =>
    console.log(`A refund for ${owner} ${reminder ? 'still waits' : 'waits'} for staff.`),
  remindEvery: '5m',
})
