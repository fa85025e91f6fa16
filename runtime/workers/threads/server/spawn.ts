/** Starting a worker thread under a heap cap. */
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'
import { setFlagsFromString } from 'node:v8'
import { SHARE_ENV, Worker } from 'node:worker_threads'
import { WakelogError } from '../../../../protocol/errors.js'
import type { Limits } from '../../../../protocol/limits.js'
import type { ThreadData } from '../protocol.js'

const MiB = 2 ** 20
const LEAST_HEAP_BYTES = 32 * MiB

/** The threads whose heaps are yet to be made, for which the process's flag is lifted. */
let lifting = 0
let entry: string | undefined

/**
 * The lower of `heapBytes` and the process's `--max-old-space-size` holds. V8 reads that flag as it
 * makes each heap, and prefers it to `resourceLimits`, so a higher one is lifted for that moment.
 */
export function spawnThread(workerData: ThreadData, heapBytes: number): Worker {
  const maxOldGenerationSizeMb = Math.ceil(heapBytes / MiB)
  const flagMb = heapFlagMb()
  const lifts = flagMb > maxOldGenerationSizeMb
  if (lifts) setFlagsFromString('--max-old-space-size=0')

  const worker = new Worker((entry ??= entryFile()), {
    workerData,
    transferList: [workerData.port],
    env: SHARE_ENV,
    argv: process.argv.slice(2),
    resourceLimits: { maxOldGenerationSizeMb },
  })
  if (lifts) {
    lifting++
    void new Promise((made) => worker.once('online', made).once('exit', made)).then(() => {
      if (--lifting === 0) setFlagsFromString(`--max-old-space-size=${flagMb}`)
    })
  }
  return worker
}

/** The limits inside a thread. Its two caches must leave most of its heap to the handlers. */
export function threadLimits(limits: Limits): Limits {
  if (limits.threadBytes < LEAST_HEAP_BYTES) {
    const message = `limits.threadBytes is ${limits.threadBytes}, in which no thread could start. Give ${LEAST_HEAP_BYTES} (32 MiB) or more.`
    throw new WakelogError('INVALID_CONFIG', message)
  }
  const heapBytes = Math.min(limits.threadBytes, heapFlagMb() * MiB || Infinity)
  return { ...limits, cacheBytes: Math.min(limits.cacheBytes, Math.ceil(heapBytes / 8)) }
}

/** The setting that caps the threads' heaps, as an operator would change it. */
export function heapCapName(heapBytes: number): string {
  const flagMb = heapFlagMb()
  return flagMb > 0 && flagMb * MiB < heapBytes
    ? `--max-old-space-size=${flagMb}`
    : `limits.threadBytes (${Math.ceil(heapBytes / MiB)} MiB)`
}

/** 0 if there is no such flag. The last one wins, and the command line comes after the variable. */
function heapFlagMb(): number {
  const flags = [process.env.NODE_OPTIONS, ...process.execArgv].join(' ')
  return Number([...flags.matchAll(/--max[-_]old[-_]space[-_]size=(\d+)/g)].at(-1)?.[1] ?? 0)
}

/** The entry belongs to the command, whose loader reads TypeScript. */
function entryFile(): string {
  const manifest = createRequire(import.meta.url).resolve('wakelog/package.json')
  return join(dirname(manifest), 'dist/cli/thread.js')
}
