// The load generator. It shares two cores with what it measures, so it speaks the least HTTP it can.
import { once } from 'node:events'
import { connect } from 'node:net'
import { cpuSeconds } from './processes.js'

/** One connection, with one request on it at a time. */
export async function openCaller(url) {
  const { hostname, port, host } = new URL(url)
  const socket = connect(Number(port), hostname).setNoDelay().setEncoding('latin1')
  await once(socket, 'connect')
  let [received, waiting] = ['', undefined]

  socket.on('error', (error) => waiting?.reject(error))
  socket.on('data', (text) => {
    received += text
    const start = received.indexOf('\r\n\r\n') + 4
    if (start < 4) return
    const length = /content-length: (\d+)/i.exec(received.slice(0, start))?.[1]
    if (length ? received.length < start + Number(length) : !received.endsWith('0\r\n\r\n')) return

    const [isSuccess, rest] = [received[9] === '2', received.slice(start)]
    const body = length
      ? rest
      : rest
          .split('\r\n')
          .filter((_, line) => line % 2)
          .join('')
    received = ''
    if (isSuccess) waiting.resolve(JSON.parse(body))
    else waiting.reject(new Error(body))
  })

  const call = (method, path, body = '') =>
    new Promise((resolve, reject) => {
      waiting = { resolve, reject }
      socket.write(
        `${method} ${path} HTTP/1.1\r\nHost: ${host}\r\nContent-Type: application/json\r\nContent-Length: ${body.length}\r\n\r\n${body}`,
      )
    })
  return { call, close: () => socket.destroy() }
}

export async function ask({ call }, url, payload) {
  const outcome = await call(
    'POST',
    `/v1/entities${url}/messages?wait=300000`,
    JSON.stringify({ payload, spawn: true }),
  )
  if (outcome.status !== 'completed') throw new Error(JSON.stringify(outcome))
  return outcome.result
}

export const askCounter = (caller, id) => ask(caller, `/counter/${id}`)

/** Calls `work(caller, number)` for each number below `count`, from 64 connections. */
export async function forEach(url, count, work) {
  let next = 0
  async function keepCalling() {
    const caller = await openCaller(url)
    while (next < count) await work(caller, next++)
    caller.close()
  }
  await Promise.all(Array.from({ length: 64 }, keepCalling))
}

export async function timed(work) {
  const start = performance.now()
  await work()
  return performance.now() - start
}

/** The median of what each measure gives. They take turns, so that a slow moment hits all alike. */
export async function medians(rounds, measures) {
  const results = measures.map(() => [])
  for (let round = 0; round < rounds; round++) {
    for (const [index, measure] of measures.entries()) results[index].push(await measure(round))
  }
  return results.map((each) => rounded(percentile(each, 0.5)))
}

export function percentile(times, share) {
  const sorted = Float64Array.from(times).sort()
  return sorted[Math.min(sorted.length - 1, Math.floor(sorted.length * share))]
}

export const rounded = (value) => Number(value.toPrecision(3))

let loads = 0

/** Has callers add to counters without a pause, and checks that each ends at the number of its calls. */
export async function load({ urls, processes, add }, { callers, entities, seconds, warmUp = 3 }) {
  const prefix = `load${loads++}-`
  const [sent, highest, times] = [Array(entities).fill(0), Array(entities).fill(0), []]
  const from = performance.now() + warmUp * 1000
  let cpuBefore

  async function keepCalling(_, number) {
    const caller = await openCaller(urls[number % urls.length])
    for (let start; (start = performance.now()) < from + seconds * 1000;) {
      if (start > from) cpuBefore ??= cpuSeconds(processes)
      const id = Math.floor(Math.random() * entities)
      sent[id]++
      const count = await add(caller, prefix + id)
      highest[id] = Math.max(highest[id], count)
      if (start > from) times.push(performance.now() - start)
    }
    caller.close()
  }
  await Promise.all(Array.from({ length: callers }, keepCalling))

  const wrong = sent.findIndex((count, id) => count !== highest[id])
  if (wrong >= 0) throw new Error(`A counter reads ${highest[wrong]} after ${sent[wrong]} calls.`)
  return {
    'a second': rounded(times.length / seconds),
    'median ms': rounded(percentile(times, 0.5)),
    'p99 ms': rounded(percentile(times, 0.99)),
    'CPU µs each': rounded(((cpuSeconds(processes) - cpuBefore) * 1e6) / times.length),
  }
}
