// A caller in a workspace of its own, in a thread of its own. It calls at a steady pace whether or
// not it has been answered, so a stall counts for every call that falls in it.
import { Agent, request } from 'node:http'
import { parentPort, workerData as url } from 'node:worker_threads'

const EVERY_MS = 20
const ENTITIES = 20

const options = {
  method: 'POST',
  agent: new Agent({ keepAlive: true }),
  headers: { 'content-type': 'application/json', 'wakelog-workspace': 'bystander' },
}

/** Gives the milliseconds that a call took, or Infinity if it failed. */
function call(number) {
  const start = performance.now()
  const path = `/v1/entities/counter/${number % ENTITIES}/messages?wait=60000`
  return new Promise((resolve) => {
    const sent = request(url + path, options, (response) => {
      const isDone = response.statusCode === 200
      response.resume().on('end', () => resolve(isDone ? performance.now() - start : Infinity))
    })
    sent.on('error', () => resolve(Infinity)).end('{"spawn":true}')
  })
}

for (let number = 0; number < 10 * ENTITIES; number++) await call(number)

const calls = []
const timer = setInterval(() => calls.push(call(calls.length)), EVERY_MS)
parentPort.postMessage('ready')
parentPort.once('message', async () => {
  clearInterval(timer)
  parentPort.postMessage(await Promise.all(calls))
})
