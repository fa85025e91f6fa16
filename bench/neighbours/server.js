// A server under a small heap, with a noisy tenant's client and a bystander.
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { Worker } from 'node:worker_threads'
import { createAgentsClient } from 'wakelog/client'
import { percentile, rounded } from '../support/load.js'
import { end, newFolder, startWakelog } from '../support/processes.js'

/** A short load is watched for this long, so that its p99 has 100 calls behind it. */
const SHORTEST_MS = 2000

let schemas = 0

/** Gives what `work` gives, with the bystander's times if it has called `watch`. */
export async function withServer(databaseUrl, { limits = {}, threads }, work) {
  const settings = {
    config: 'bench/neighbours/app.config.js',
    dataDir: newFolder(),
    flags: [
      ...(databaseUrl ? ['--database-url', `${databaseUrl}?schema=bench_${schemas++}`] : []),
      ...(threads ? ['--threads', `${threads}`] : []),
    ],
    env: {
      NODE_OPTIONS: `--max-old-space-size=256 ${process.env.NODE_OPTIONS ?? ''}`,
      LIMITS: JSON.stringify(limits),
    },
  }
  const watched = []
  let running

  async function start() {
    running = await startWakelog(settings)
    server.url = running.url
    server.client = createAgentsClient({ baseUrl: running.url, retryMs: 0 })
  }

  const server = {
    async restart() {
      await end(running.child)
      await start()
    },
    /** Runs a load while the bystander calls, and gives the seconds that the load took. */
    async watch(load) {
      const bystander = new Worker(new URL('bystander.js', import.meta.url), {
        workerData: running.url,
      })
      try {
        await once(bystander, 'message')
        const [began, shortest] = [performance.now(), sleep(SHORTEST_MS)]
        await load()
        const seconds = rounded((performance.now() - began) / 1000)
        await shortest
        bystander.postMessage('stop')
        watched.push((await once(bystander, 'message'))[0])
        return seconds
      } finally {
        await bystander.terminate()
      }
    },
  }

  await start()
  try {
    const figures = await work(server)
    if (watched.length === 0) return figures
    const worst = (share) => rounded(Math.max(...watched.map((times) => percentile(times, share))))
    return { 'p99 ms': worst(0.99), 'longest ms': worst(1), ...figures }
  } finally {
    await end(running.child)
  }
}

export async function until(holds, pauseMs = 100) {
  while (!(await holds())) await sleep(pauseMs)
}

export const range = (length) => Array.from({ length }, (_, index) => index)
